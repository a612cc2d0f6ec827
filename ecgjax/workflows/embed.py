"""`ecgjax embed`."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ecgjax.config.sections.models import SHIPPED_MODELS
from ecgjax.data.covariates import Covariates
from ecgjax.errors import EcgjaxError, option
from ecgjax.io.files import reading, require_writable, write_csv_in_parts
from ecgjax.io.folders import is_folder, recordings_in
from ecgjax.io.paths import PathLike, local_path
from ecgjax.io.recording import Recording
from ecgjax.io.units import Unit, millivolts_of
from ecgjax.io.wfdb.in_memory import is_wfdb_record
from ecgjax.ops.devices import on_cpu
from ecgjax.processes import in_processes
from ecgjax.reading.classifier import embeddings_of
from ecgjax.reading.leads import Leads
from ecgjax.reading.pipeline import BATCH
from ecgjax.reading.statements import TWELVE_LEAD_RUN
from ecgjax.reading.summary import summarize
from ecgjax.run import Run, as_run
from ecgjax.terminal import log, progress
from ecgjax.workflows.predictor import Predictor, Source, stem_of_source

_ABOUT = ["file", "error", "warnings"]
_WORKER_START_SECONDS, _MOST_WORKERS, _ROWS_AT_ONCE = 8.0, 8, 4096


class _Row(NamedTuple):
    file: str
    error: str = ""
    warnings: str = ""
    embedding: np.ndarray | None = None


def embed(
    recordings: Source | Sequence[Source],
    *,
    run: Run | PathLike = TWELVE_LEAD_RUN,
    out: PathLike | None = None,
    lead: str | None = None,
    fs: float | None = None,
    unit: Unit | None = None,
    covariates: Covariates | None = None,
) -> pd.DataFrame:
    """Give the features that a run's linear head sees, for each recording. Leads and scale are checked as in `predict`.

    Args:
        recordings: A file, a folder, a `Recording` or a `wfdb.Record`; or a list of such.
        run: The run whose network gives the features: a classifier, or one that was pretrained.
        out: A CSV file for the table. Without it, nothing is written.
        lead: The channel to read, for a model of one lead.
        fs: The sampling rate in Hz, where a file states none.
        unit: For a file that states none: `"mV"`, `"uV"`, `"V"`, or the mV of one count.
        covariates: For a run that takes them, the values that all recordings get. None is missing.

    Returns:
        A table with a row for each recording: `file`, `error`, `warnings`, and `embedding_0` onwards, which is the mean
        over the windows or beats that can be read. A recording with an `error` has NaN there.

    Example:
        >>> table = ecgjax.embed(ecgjax.Recording(ecg, fs=250, leads=("II",)))
        >>> table.filter(like="embedding").shape
        (1, 512)
    """
    path, loaded = None if out is None else _free_for_a_table(local_path(out)), as_run(run)
    if loaded.model.by_position:
        raise EcgjaxError(f"{loaded.name} labels each position, and has no embedding of a recording. Use twelve-lead.")
    if unit is not None:  # one error, and not one for each file
        millivolts_of(unit)
    sources, embedder = _sources(recordings, path), _Embedder(loaded, lead, fs, unit, covariates)
    batches = [sources[start : start + BATCH] for start in range(0, len(sources), BATCH)]
    # A worker has no plugins, and computes on the CPU.
    workers = _MOST_WORKERS if on_cpu() and set(loaded.config.model.names) <= set(SHIPPED_MODELS) else 1
    rows: list[_Row] = []
    with (
        closing(in_processes(embedder, batches, _WORKER_START_SECONDS, workers)) as results,
        progress("embedding", len(sources)) as advance,
    ):
        for some in results:
            rows += some
            advance(len(some))
    table = _as_table(rows)
    if path:
        write_csv_in_parts(
            path, (table[start : start + _ROWS_AT_ONCE] for start in range(0, len(table), _ROWS_AT_ONCE))
        )
    return table


def _free_for_a_table(path: Path) -> Path:
    """Check that a path is free for the embeddings. Only an earlier table of embeddings is ever written over."""
    if path.suffix.lower() != ".csv" or path.is_dir():
        raise EcgjaxError(f"{path} does not suit as the table. Give {option('out')} a name like embeddings.csv.")
    if path.exists():
        with reading(path), path.open("rb") as file:
            if not file.read(100).startswith(",".join([*_ABOUT, "embedding_0"]).encode()):
                raise EcgjaxError(f"{path} exists, and is not from embed. Choose another {option('out')}.")
    require_writable(path.parent)
    return path


def _sources(given: Source | Sequence[Source], table: Path | None) -> list[Source]:
    sources: list[Source] = []
    each: Any = [given] if isinstance(given, str | os.PathLike | Recording) or is_wfdb_record(given) else given
    for one in each:
        if isinstance(one, Recording) or is_wfdb_record(one):
            sources.append(one)
        elif not isinstance(one, str | os.PathLike):
            raise EcgjaxError(
                f"embed takes files and Recordings, not {type(one).__name__}. Arrays go to run.embeddings."
            )
        else:
            path = local_path(one)
            sources += recordings_in(path, [table] if table else []) if is_folder(path) else [path]
    if not sources:
        raise EcgjaxError("there is no recording to embed.")
    return sources


@dataclass(frozen=True)
class _Embedder:
    run: Run
    lead: str | None
    fs: float | None
    unit: Unit | None
    covariates: Covariates | None

    @cached_property
    def _predictor(self) -> Predictor:
        return Predictor(self.run, with_report=False)

    def __getstate__(self) -> dict[str, Any]:
        """A worker compiles its own networks."""
        return {name: value for name, value in vars(self).items() if name != "_predictor"}

    def __call__(self, batch: Sequence[Source]) -> list[_Row]:
        """Short recordings go through the networks together. A long one goes alone, and stays in its file."""
        rows: list[_Row] = []
        for is_short, group in groupby(
            map(self._open, batch), lambda one: isinstance(one[1], Leads) and one[1].is_short
        ):
            for some in [list(group)] if is_short else ([one] for one in group):
                rows += self._rows(some)
        return rows

    def _open(self, source: Source) -> tuple[str, Leads | EcgjaxError]:
        name = str(source) if isinstance(source, Path) else stem_of_source(source)
        try:
            return name, self._predictor.leads(source, self.lead, self.fs, self.covariates, self.unit)[1]
        except EcgjaxError as error:
            return name, error

    def _rows(self, opened: list[tuple[str, Any]]) -> Iterator[_Row]:
        names, batch = zip(*opened, strict=True)
        if isinstance(batch[0], EcgjaxError):
            yield _Row(names[0], str(batch[0]))
            return
        readings = self._predictor.reader.label(batch)
        embeddings = embeddings_of(self.run, [one.rows for one in readings])
        for name, one, embedding in zip(names, readings, embeddings, strict=True):
            error = f"no part of {name} can be read." * (embedding is None)
            yield _Row(name, error, " ".join(summarize(one)["warnings"]), embedding)


def _as_table(rows: list[_Row]) -> pd.DataFrame:
    if not (good := [row.embedding for row in rows if row.embedding is not None]):
        raise EcgjaxError(rows[0].error if len(rows) == 1 else f"no recording can be read. The first: {rows[0].error}")
    if errors := [row.error for row in rows if row.error]:
        log.warning(
            "%s of %s recordings have no embedding. The first: %s", f"{len(errors):,}", f"{len(rows):,}", errors[0]
        )
    values = np.full((len(rows), len(good[0])), np.nan, np.float32)
    values[[not row.error for row in rows]] = good
    about = pd.DataFrame([row[:3] for row in rows], columns=_ABOUT)
    return pd.concat([about, pd.DataFrame(values, copy=False).add_prefix("embedding_")], axis=1)
