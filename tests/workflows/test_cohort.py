import json
import os
import shutil
import signal
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest

import ecgjax
from ecgjax.io.folders import contents_of
from ecgjax.workflows import summary_table
from ecgjax.workflows.summary_table import SummaryTable
from tests.kit import finish, only, pydicom_ecg, start, twelve_leads, with_lead, write_annotated, write_record


def write_cohort(count, folder="cohort", fs=250):
    for number in range(count):
        ecg = twelve_leads(axis=number % 90, rate=55 + number % 40, fs=fs, seed=number)
        write_record(folder, f"r{number:03}", ecg.signal, ecg.fs, ecg.leads)


def stamps(folder="predictions"):
    return {path.name: path.stat().st_mtime_ns for path in Path(folder).glob("r*")}


def test_a_folder_gives_what_its_files_give_alone_with_statements_and_measurements_as_columns(cli):
    write_cohort(3)
    shutil.copy(pydicom_ecg(), "cohort/real.dcm")
    poor = only(with_lead(twelve_leads(), "V1", lambda x: 0), "I", "II", "V1")
    write_record("cohort/ward", "poor", poor.signal, 500, poor.leads, adc_gain=[1000] * 3, baseline=[0] * 3)
    write_annotated("cohort/holter", [1], seconds=200)
    Path("cohort/broken.edf").write_bytes(b"")
    Path("cohort/README.txt").write_text("Made up.")
    Path("cohort/labels.csv").write_text("file,AF,PVC\n" + "".join(f"r{n:03},{n % 2},0\n" for n in range(400)))
    outcome = cli("predict", "cohort")
    table = pd.read_csv("predictions/summary.csv").set_index("file")
    names = ["broken.edf", "r000.hea", "r001.hea", "r002.hea", "real.dcm", "holter/r1.hea", "ward/poor.hea"]
    assert (outcome.status, list(table.index)) == (2, [f"cohort/{name}" for name in names])
    assert "do not look like recordings, and are left out: README.txt, labels.csv." in outcome.err
    for file, row in table.iloc[1:5].iterrows():
        alone = ecgjax.predict(file).summary
        assert row["statements"] == "|".join(one["code"] for one in alone["statements"] if one["called"])
        assert list(row.filter(regex="^p_[^a]")) == pytest.approx(
            [one["probability"] for one in alone["statements"]], abs=1e-5
        )
        assert row["V5_r_mv"] == alone["measurements"].pop("leads")["V5"]["r_mv"]
        assert dict(row[list(alone["measurements"])]) == alone["measurements"]
    holter, poor = table.iloc[5], table.iloc[6]
    assert (holter["beats"] > 100, holter["qrs_ms"] > 0, pd.isna(holter["statements"])) == (True, True, True)
    assert (poor["lead_faults"], pd.isna(poor["p_ASMI"]), pd.isna(poor["p_IMI"])) == ("flat: V1", True, False)


def test_only_what_is_missing_or_changed_is_labelled_again_even_among_the_results(cli):
    write_cohort(4)
    assert cli("predict", "cohort", "--out", "cohort").status == 0
    before, table = stamps("cohort"), Path("cohort/summary.csv").read_text()
    Path("cohort/r001.html").unlink()
    assert "3 of 4 files had their results already" in cli("predict", "cohort", "--out", "cohort").err
    assert {name[:4] for name, stamp in stamps("cohort").items() if stamp != before[name]} == {"r001"}
    assert (Path("cohort/summary.csv").read_text(), Path("cohort/earlier").exists()) == (table, False)

    changed = with_lead(twelve_leads(axis=0, rate=55, fs=250), "V6", lambda x: 1.5 * x)  # but not its lead II
    write_record("cohort", "r000", changed.signal, 250, changed.leads)
    assert "3 of 4 files" in cli("predict", "cohort", "--out", "cohort").err
    assert Path("cohort/earlier/r000-1/r000.summary.json").is_file()
    outcome = cli("predict", "cohort", "--out", "cohort", "--lead", "II")
    assert (outcome.status, "had their results" in outcome.err) == (0, False)


def test_python_takes_a_folder_too_and_an_empty_one_is_an_error(cli):
    write_cohort(2)
    result = ecgjax.predict("cohort", out="out", report=False)
    assert (list(result.table["qrs_axis"]), result.summary["errors"]) == (pytest.approx([0, 1], abs=3), 0)
    assert list(pd.read_csv("out/summary.csv")) == list(result.table)
    Path("empty").mkdir()
    assert cli("predict", "empty")[::2] == (2, "error: empty holds no recording that ecgjax reads.\n")


def test_a_recording_named_index_and_the_cohorts_page_both_keep_their_pages(cli):
    write_cohort(1)
    shutil.copy(pydicom_ecg(), "cohort/index.dcm")
    assert cli("predict", "cohort/index.dcm").status == 0
    for _ in range(2):
        assert "All files: predictions/index.html" in cli("predict", "cohort").out
    assert list(pd.read_csv("predictions/summary.csv")["results"]) == ["index-2", "r000"]
    sheets = {path.as_posix() for path in Path().rglob("index*.html") if 'id="sheet"' in path.read_text()}
    assert sheets == {"predictions/index-2.html", "predictions/earlier/summary-1/index.html"}


def test_a_folders_recordings_are_told_from_their_parts_and_from_other_files():
    write_annotated("a", [0], seconds=10)
    np.save("a/r0.npy", np.zeros(100))
    np.save("a/.hidden.npy", np.zeros(100))
    Path("a/orphan.dat").write_bytes(bytes(100))
    Path("a/loop").symlink_to("loop")
    Path("a/self").symlink_to(".")
    Path("a/labels.csv").write_text("file,label\nr0,N\n")
    os.mkfifo("a/pipe")
    recordings, others = ([path.name for path in some] for some in contents_of(Path("a"), lambda path: False))
    assert (recordings, others) == (["loop", "orphan.dat", "r0.hea", "r0.npy"], ["labels.csv", "pipe"])


def test_the_table_has_the_columns_of_its_last_row_too_and_text_stays_text(monkeypatch):
    monkeypatch.setattr(summary_table, "_ROWS_AT_ONCE", 2)
    with SummaryTable(Path("out"), with_page=False) as table:
        for row in ({"file": "=a", "n": 1}, {"file": "b"}, {"file": "c", "n": 3, "late": "@x"}):
            table.add(row)
    assert table.path.read_text() == "file,results,error,n,late\n'=a,,,1,\nb,,,,\nc,,,3,'@x\n"


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
def test_a_cohort_that_was_stopped_leaves_no_worker_behind_and_goes_on(stop):
    write_cohort(200, fs=100)
    process = start("predict", "cohort")
    while len(list(Path("predictions").glob("*.html"))) < 20:
        assert process.poll() is None
        time.sleep(0.05)
    workers = psutil.Process(process.pid).children()
    process.send_signal(stop)
    assert finish(process).status == {signal.SIGKILL: -9, signal.SIGINT: 130}[stop]
    assert len(workers) >= 2 or os.cpu_count() == 1
    assert all(one.status() == "zombie" for one in psutil.wait_procs(workers, 10)[1])
    done = {name: stamp for name, stamp in stamps().items() if name.endswith(".html")}
    assert 20 <= len(done) < 200

    assert finish(start("predict", "cohort")).status == 0
    assert done.items() <= stamps().items()
    table = pd.read_csv("predictions/summary.csv")
    assert list(table["results"]) == [f"r{number:03}" for number in range(200)]
    np.testing.assert_allclose(table["heart_rate"], 55 + np.arange(200) % 40, atol=1)
    assert json.loads(Path("predictions/r199.summary.json").read_text())["statements"]


@pytest.mark.slow
def test_a_workers_error_reaches_the_user():
    write_cohort(130, fs=100)
    outcome = finish(start("predict", "cohort", "--run", "absent"))
    assert (outcome.status, outcome.err.startswith("error: "), "absent" in outcome.err) == (2, True, True)
    assert "Traceback" not in outcome.err
