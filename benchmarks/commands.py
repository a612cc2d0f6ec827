"""Every command and public function, on a small and a large input, each against a stated baseline."""

import logging
import os
import subprocess
import sys
import tempfile
import threading
from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import jax
import numpy as np
import requests
import torch
import wfdb
from numpy.lib.stride_tricks import sliding_window_view
from scipy import stats

import ecgjax
from benchmarks import processes
from benchmarks.correlation import features_in_numpy
from benchmarks.peers import peer
from benchmarks.service import Service
from benchmarks.timing import heading, row, seconds
from benchmarks.workload import FS, Workload

_SIZES = {"records": (4, 24), "minutes": (2, 120), "resting": (24, 400)}
_NETWORKS, _WINDOW, _REPEATED_SECONDS = 20, 8, 3
Work = Callable[[], object]


class Job(NamedTuple):
    """A job as a call from Python, as a whole command, or as both, with what it is held against."""

    name: str
    python: Work | None
    command: Work | None
    baseline: str
    theirs: Work


def run(options: Namespace) -> None:
    """A command starts cold. A short call from Python is timed the second time, so not for what it compiles once."""
    logging.getLogger("ecgjax").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as scratch, mock.patch.dict(os.environ, XDG_CACHE_HOME=scratch):
        loads = [Workload(Path(scratch, str(i)), *sizes) for i, sizes in enumerate(zip(*_SIZES.values(), strict=True))]
        print(f"\nImporting JAX and Flax takes {processes.python('-c', 'import jax, flax.linen').seconds:.2f} s.")
        heading("job: small; large", "from Python, s", "the command, s", "baseline", "its s", "speed against it")
        for small, large in zip(*map(_jobs, loads), strict=True):
            if options.job and small.name not in options.job:
                continue
            python, command, theirs = (
                [_timed(getattr(job, side), side != "command") for job in (small, large) if getattr(job, side)]
                for side in ("python", "command", "theirs")
            )
            speed = np.divide(theirs, python or command)
            row(f"`{small.name}`", _cell(python), _cell(command), small.baseline, _cell(theirs), _cell(speed))


def _timed(work: Work, may_warm_up: bool) -> float:
    taken = seconds(work)
    return seconds(work) if may_warm_up and taken < _REPEATED_SECONDS else taken


def _cell(values: Sequence[float]) -> str:
    return "; ".join(np.format_float_positional(value, 2, fractional=False, trim="-") for value in values)


def _jobs(load: Workload) -> Iterator[Job]:
    load.run, load.test, load.pair, load.steps, load.prediction  # noqa: B018  made now, so that no job is timed for them
    for jobs in (_training, _analysing, _reading, _arrays, _serving):
        yield from jobs(load)


def _both(name: str, load: Workload, *arguments: object, **options: object) -> tuple[str, Work, Work]:
    """Give a job's name, its call and its command, for the same arguments and a new `out`."""
    words = [word for argument in arguments for word in (argument if isinstance(argument, list) else [argument])]
    words += [word for key, value in options.items() for word in (f"--{key}", value)]
    return (
        name,
        lambda: getattr(ecgjax, name)(*arguments, **options, out=load.out()),
        lambda: processes.ecgjax(name, *words, "--out", load.out()),
    )


def _training(load: Workload) -> Iterator[Job]:
    config, runs, loop = load.config, load.runs, "a PyTorch loop, then that of `evaluate`"
    scoring = "PyTorch, and scikit-learn's AUC in a bootstrap"
    yield Job(*_both("train", load, config), loop, load.torch_training)
    yield Job(*_both("sweep", load, config, seeds=2), "two of those", lambda: [load.torch_training() for _ in "ab"])
    yield Job(
        *_both("crossval", load, config, folds=2),
        "two of those, of half the steps",
        lambda: [load.torch_training(0.5) for _ in "ab"],
    )
    yield Job(*_both("evaluate", load, runs[0]), scoring, load.torch_scoring)
    yield Job(*_both("ensemble", load, runs), "that of `evaluate`", load.torch_scoring)
    yield Job(
        "save_run",
        lambda: ecgjax.save_run(load.out(), config, load.run.variables),
        None,
        "that of `evaluate`",
        load.torch_scoring,
    )
    yield Job(
        "compare",
        lambda: ecgjax.compare(*runs),
        lambda: processes.ecgjax("compare", *runs),
        "pandas, and that bootstrap of both runs",
        lambda: [load.bootstrap(scores) for scores in load.read_predictions()],
    )
    yield Job(
        *_both("adapt", load, "twelve-lead", data=load.cohort),
        "that of `embed`, and `LogisticRegressionCV`",
        load.plain_probe,
    )
    yield Job(*_both("export", load, runs[0]), "`jax.export`, loaded and called", load.plain_export)


def _analysing(load: Workload) -> Iterator[Job]:
    (x, labels, patients), model, variables = load.test, load.run.model, load.run.variables
    baseline = (
        f"{_NETWORKS} PyTorch networks on the test beats",
        lambda: [load.torch_logits() for _ in range(_NETWORKS)],
    )
    arrays = {"x": x, "labels": labels, "patients": patients, "fs": FS}
    yield Job(
        "analyze", lambda: ecgjax.analyze(load.copy()), lambda: processes.ecgjax("analyze", load.copy()), *baseline
    )
    own_model = model.apply, variables, partial(model.init, x=x[:1])
    yield Job("analyze_model", lambda: ecgjax.analyze_model(*own_model, **arrays, out=load.out()), None, *baseline)
    module = peer(load.run.config.model, jax.device_get(variables))
    yield Job("analyze_torch", lambda: ecgjax.analyze_torch(module, **arrays, out=load.out()), None, *baseline)


def _reading(load: Workload) -> Iterator[Job]:
    holter, xqrs = load.holter, ("wfdb's XQRS, only finding beats", load.xqrs)
    yield Job(*_both("predict", load, holter), *xqrs)
    yield Job(*_both("explain", load, holter), *xqrs)
    yield Job("review", None, lambda: _until_ready("review", holter, "--no-browser", "--out", load.out()), *xqrs)

    def answer() -> None:
        load.prediction.corrected({load.prediction.questions()["time_s"][0]: "V"})

    yield Job("questions, corrected", answer, None, "`predict` again", lambda: ecgjax.predict(holter))
    yield Job("delineate", lambda: ecgjax.delineate(holter), None, "NeuroKit2's `ecg_delineate`", load.neurokit_waves)
    yield Job(
        "embed",
        lambda: ecgjax.embed(load.cohort),
        lambda: processes.ecgjax("embed", load.cohort, "--out", load.out("embeddings.csv")),
        "wfdb, and `run.embeddings`",
        load.plain_embeddings,
    )
    read = partial(wfdb.rdrecord, str(holter))
    yield Job("read_recording", lambda: ecgjax.read_recording(holter), None, "wfdb's `rdrecord`", read)


def _arrays(load: Workload) -> Iterator[Job]:
    run, x, lead = load.run, load.test[0], np.float32(load.signal[:, 0])
    yield Job("load_data", lambda: ecgjax.load_data(load.config), None, "wfdb's `rdrecord`, `rdann`", load.read_svdb)
    for name, work in {
        "build_model": lambda: ecgjax.build_model(load.config, load.data),
        "load_run": lambda: ecgjax.load_run(load.runs[0]).variables,
    }.items():
        torch.save(load.pair.peer, saved := load.out())
        yield Job(name, work, None, "`torch.load` of the module", partial(torch.load, saved, weights_only=False))
    yield Job("run.preprocess", lambda: run.preprocess(x), None, "SciPy's `zscore`", lambda: stats.zscore(x, 1))
    for name in ("probabilities", "embeddings"):
        yield Job(f"run.{name}", partial(getattr(run, name), x), None, "PyTorch", load.torch_logits)
    yield Job(
        "temporal_features",
        lambda: np.asarray(ecgjax.temporal_features(x[..., 0])),
        None,
        "float32 NumPy",
        lambda: features_in_numpy(x[..., 0].T),
    )
    yield Job(
        "sliding_features",
        lambda: np.asarray(ecgjax.sliding_features(lead, _WINDOW)),
        None,
        "float32 NumPy",
        lambda: features_in_numpy(np.ascontiguousarray(sliding_window_view(lead, _WINDOW).T)),
    )


def _serving(load: Workload) -> Iterator[Job]:
    def serve() -> None:
        with Service(load.out().parent) as service:
            files = [("files", (path.name, path.read_bytes())) for path in load.folder.glob("holter.*")]
            requests.post(f"{service.url}/v1/predict", files=files, timeout=600).raise_for_status()

    def download() -> None:
        with mock.patch.dict(os.environ, ECGJAX_MIRROR=mirror):
            processes.ecgjax("download", "svdb", "--to", load.out())

    command = "the command `predict`", lambda: processes.ecgjax("predict", load.holter, "--out", load.out())
    yield Job("serve", None, serve, *command)
    handler = type("Quiet", (SimpleHTTPRequestHandler,), {"log_message": lambda *_: None})
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(handler, directory=load.folder)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        mirror = f"http://127.0.0.1:{server.server_port}"
        yield Job("download", None, download, "`urllib` and `hashlib`", partial(load.plain_download, mirror))
        server.shutdown()
    yield Job(
        "configs", None, partial(processes.ecgjax, "configs"), "starting Python", partial(processes.python, "-c", "")
    )


def _until_ready(*arguments: object) -> None:
    """Run a command that serves, until it prints its address."""
    command = [sys.executable, "-m", "ecgjax", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        if not process.stdout.readline():
            raise SystemExit(f"{' '.join(command)} failed.")
        process.kill()
