"""Label many files: in batches, on all cores, and without repeating what an earlier call has finished."""

import gc
import multiprocessing
import os
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass, field, replace
from multiprocessing.queues import SimpleQueue
from pathlib import Path
from typing import Any

import jax
from threadpoolctl import threadpool_limits

from ecgjax.config.plugins import load_plugin
from ecgjax.data.covariates import Covariates
from ecgjax.datasets.label_table import CovariateTable
from ecgjax.errors import EcgjaxError, option, options_as_flags
from ecgjax.io.corrections import Corrections
from ecgjax.io.folders import recordings_in
from ecgjax.io.given_beats import is_ending
from ecgjax.io.paths import PathLike
from ecgjax.io.result_names import CORRECTIONS
from ecgjax.io.timed_rows import TimedTable
from ecgjax.io.units import Unit, millivolts_of
from ecgjax.processes import begin_worker, end_workers
from ecgjax.reading.leads import labels_beats
from ecgjax.reading.pipeline import BATCH
from ecgjax.report.prediction_words import finding
from ecgjax.run import Run
from ecgjax.terminal import held_back, log_again
from ecgjax.workflows.earlier import EARLIER
from ecgjax.workflows.prediction import Case, Inputs
from ecgjax.workflows.prediction_files import ResultFiles
from ecgjax.workflows.predictor import Predictor
from ecgjax.workflows.summary_table import SUMMARY_TABLE, error_row, summary_row

# The reasons for a resting ECG take several times as long as all else.
_MOST_WITH_REASONS = 100
# A process takes seconds to start and to compile, which fewer files than this do not repay.
_FILES_PER_WORKER, _MOST_WORKERS = 64, 8
# Python's own 700 would have a worker search for garbage a hundred times in each file.
_OBJECTS_PER_COLLECTION = 50_000
# Files, each with the stem of its results.
Batch = Sequence[tuple[Path, str]]


@dataclass(frozen=True)
class Cohort:
    """How each file is labelled. With `resume`, a file whose results are in `out` already is not labelled again."""

    run: Run | PathLike | None
    lead: str | None
    fs: float | None
    unit: Unit | None
    out: Path | None
    with_report: bool
    resume: bool
    covariates: Covariates | None = None
    covariate_table: CovariateTable | None = None
    plugins: Sequence[str] = ()
    # Whether pages give the reason for each statement. By default they do unless the files are many.
    with_reasons: bool | None = None
    annotations: TimedTable | None = None
    corrections: Corrections = ()

    def __post_init__(self) -> None:
        if self.unit is not None:  # one error, and not one for each file
            millivolts_of(self.unit)
        if self.resume and self.corrections:
            raise EcgjaxError(
                f"{option('corrections')} is for one file. For several, put each STEM{CORRECTIONS} with its results."
            )
        if self.resume and not (self.annotations is None or is_ending(self.annotations)):
            raise EcgjaxError(
                f"a table of beats is for one file. For several, name an ending: {option('annotations', 'atr')}."
            )

    def files(self, stem: str) -> ResultFiles | None:
        return ResultFiles(self.out, stem) if self.out else None

    def predictor(self) -> Predictor:
        return Predictor(self.run, self.with_report, bool(self.with_reasons))


@dataclass(frozen=True)
class Outcome:
    """What became of one file. `row` is for summary.csv."""

    path: Path
    row: dict[str, Any]
    finding: str = ""
    warnings: list[str] = field(default_factory=list)
    report: Path | None = None
    was_stored: bool = False


def cohort_in(folder: Path, out: Path | None) -> list[Path]:
    """The recordings of a folder, in which the results' folder `out` may lie."""
    return recordings_in(folder, [out / name for name in ("", EARLIER, SUMMARY_TABLE)] if out else [])


def outcomes(cohort: Cohort, stems: dict[Path, str], in_processes: bool) -> Iterator[Outcome]:
    """Label the files, and yield what became of each in their order."""
    files = list(stems.items())
    if cohort.with_reasons is None:
        cohort = replace(cohort, with_reasons=len(files) <= _MOST_WITH_REASONS)
    batches = [files[start : start + BATCH] for start in range(0, len(files), BATCH)]
    cores = sorted(os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else range(os.cpu_count() or 1))
    workers = min(len(cores), _MOST_WORKERS, len(files) // _FILES_PER_WORKER)
    if in_processes and workers > 1:
        yield from _from_workers(cohort, batches, [cores[i::workers] for i in range(workers)])
        return
    predictor = cohort.predictor()
    for batch in batches:
        yield from _of_batch(cohort, predictor, batch)


def _of_batch(cohort: Cohort, predictor: Predictor, batch: Batch) -> Iterator[Outcome]:
    """Short recordings wait for each other. A long one is labelled at once, so that only one is ever in memory."""
    waiting: list[tuple[Path, str, Inputs | Outcome]] = []
    for path, stem in batch:
        read = _read(cohort, predictor, path, stem)
        if isinstance(read, Inputs) and not read.leads.is_short:
            yield from _labelled(cohort, predictor, waiting)
            yield from _labelled(cohort, predictor, [(path, stem, read)])
            waiting = []
        else:
            waiting.append((path, stem, read))
        del read
    yield from _labelled(cohort, predictor, waiting)


def _read(cohort: Cohort, predictor: Predictor, path: Path, stem: str) -> Inputs | Outcome:
    """The file's inputs, or its outcome at once if it cannot be read or was labelled before."""
    try:
        covariates, table = cohort.covariates, cohort.covariate_table
        covariates = {**table.row_of(path), **(covariates or {})} if table else covariates
        inputs = predictor.open(path, cohort.lead, cohort.fs, covariates, cohort.unit, None, cohort.annotations)
        files = cohort.files(stem)
        inputs = predictor.with_stored_corrections(inputs, files)
    except EcgjaxError as error:
        return Outcome(path, error_row(path, error))
    if cohort.resume and files:
        by_beat, origin = labels_beats(predictor.run), inputs.origin_with(inputs.stored)
        if summary := files.finished(origin, by_beat, cohort.with_report, predictor.with_reasons):
            row, page = summary_row(path, stem, summary), files.page if cohort.with_report else None
            return Outcome(path, row, finding(summary, by_beat), summary["warnings"], page, was_stored=True)
    return inputs


def _labelled(
    cohort: Cohort, predictor: Predictor, files: Sequence[tuple[Path, str, Inputs | Outcome]]
) -> Iterator[Outcome]:
    new = [read.leads for _, _, read in files if isinstance(read, Inputs)]
    readings = iter(predictor.reader.read(new))
    for path, stem, read in files:
        if isinstance(read, Outcome):
            yield read
            continue
        case, results = Case.of(predictor.reader, read, next(readings)), cohort.files(stem)
        try:
            case = case.corrected((*read.stored, *cohort.corrections))
            summary, page = case.summary, predictor.finish(case, results, cohort.corrections)
        except EcgjaxError as error:
            yield Outcome(path, error_row(path, error))
            continue
        words = finding(summary, labels_beats(predictor.run))
        yield Outcome(path, summary_row(path, stem, summary), words, summary["warnings"], page)


def _from_workers(cohort: Cohort, batches: Sequence[Batch], shares: list[list[int]]) -> Iterator[Outcome]:
    """A worker for each share of the cores. Only a few batches are handed out ahead, so that few results wait."""
    context, workers = multiprocessing.get_context("spawn"), len(shares)
    free = context.SimpleQueue()
    for share in shares:
        free.put(share)
    # The shipped networks take a small part of the time, and only a GPU can be shared among processes.
    uses_gpu = cohort.run is not None and jax.default_backend() == "gpu"
    pool = ProcessPoolExecutor(workers, context, _begin, (cohort, free, uses_gpu))
    jobs: deque[Future[tuple[list[Outcome], list[tuple[int, str]]]]] = deque()
    try:
        for number, batch in enumerate(batches, 1):
            jobs.append(pool.submit(_work, batch))
            while len(jobs) > (3 * workers if number < len(batches) else 0):
                done, messages = jobs.popleft().result()
                log_again(messages)
                yield from done
    except BrokenProcessPool:
        raise EcgjaxError(
            "a process that labelled files was killed, perhaps for lack of memory. Repeat the command to go on."
        ) from None
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        end_workers()


# What this process labels, and with what, if it is a worker.
_cohort: Cohort
_predictor: Predictor | None = None


def _begin(cohort: Cohort, free: "SimpleQueue[list[int]]", uses_gpu: bool) -> None:
    """A worker keeps to its own cores, or else its idle threads would spin on those of the others."""
    global _cohort
    begin_worker()
    jax.config.update("jax_cpu_enable_async_dispatch", False)  # on one core, a second thread only takes turns
    if not uses_gpu:
        jax.config.update("jax_platforms", "cpu")
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    threadpool_limits(1)
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, free.get())
    _cohort = cohort


def _work(batch: Batch) -> tuple[list[Outcome], list[tuple[int, str]]]:
    """The model is loaded in a job, since an error in a pool's initializer would not reach the user."""
    global _predictor
    with options_as_flags(), held_back() as messages:
        if _predictor is None:
            for plugin in _cohort.plugins:
                load_plugin(plugin)
            _predictor = _cohort.predictor()
            gc.freeze()  # what imports and tracing have made stays, and need not be searched again
        return list(_of_batch(_cohort, _predictor, batch)), messages
