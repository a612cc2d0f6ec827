"""Public functions, called from several threads at once."""

import json
import logging
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd

import ecgjax
from ecgjax.datasets.simulated import simulate
from ecgjax.io.files import replacing
from ecgjax.terminal import held_back, log
from tests.kit import TINY


def together(function, items):
    with ThreadPoolExecutor(len(items)) as pool:
        return list(pool.map(function, items))


def test_files_that_are_written_at_the_same_moment_keep_their_own_content():
    all_written = threading.Barrier(4)

    def write(name):
        with replacing(Path(name)) as scratch:
            scratch.write_text(name)
            all_written.wait(30)

    together(write, "abcd")
    assert {path.name: path.read_text() for path in Path().iterdir()} == {name: name for name in "abcd"}


def test_each_file_gets_its_own_results_and_the_process_keeps_its_settings():
    for patient in range(4):
        table = {"time_s": np.arange(360 * (20 + patient)) / 360, "II": simulate(patient, 20 + patient)[0].signal[:, 0]}
        pd.DataFrame(table).to_csv(f"{patient}.csv", index=False)
    alone = [ecgjax.predict(f"{patient}.csv", out="alone").table for patient in range(4)]
    before = list(warnings.filters), dict(matplotlib.rcParams)
    together(lambda patient: ecgjax.predict(f"{patient}.csv", out="out"), range(4))
    assert [len(pd.read_csv(f"out/{patient}.beats.csv")) for patient in range(4)] == [len(table) for table in alone]
    assert all(path.read_bytes() == Path("out", path.name).read_bytes() for path in Path("alone").iterdir())
    assert (list(warnings.filters), dict(matplotlib.rcParams)) == before


def test_recordings_in_memory_share_a_name_and_yet_none_is_lost_or_mixed():
    recordings = [simulate(patient, 20 + 5 * patient)[0] for patient in range(4)]
    results = together(lambda recording: ecgjax.predict(recording, out="out", report=False), recordings)
    found = [
        (json.loads(path.read_text())["beats"], len(pd.read_csv(path.with_name("recording.beats.csv"))))
        for path in Path("out").rglob("recording.summary.json")
    ]
    assert sorted(found) == sorted((len(result.table),) * 2 for result in results)


def test_two_trainings_side_by_side_end_as_one_alone(trained):
    for run in together(lambda name: ecgjax.train("demo", out=name, overrides=TINY), "ab"):
        assert ecgjax.load_run(run.path).weights_digest == trained.weights_digest


def test_a_thread_holds_back_only_its_own_messages(caplog):
    caplog.set_level(logging.WARNING, log.name)
    with held_back() as messages:
        log.info("mine")
        together(lambda level: log.log(level, "another's at %d", level), [logging.INFO, logging.WARNING])
    assert (messages, caplog.messages) == ([(logging.INFO, "mine")], ["another's at 30"])
