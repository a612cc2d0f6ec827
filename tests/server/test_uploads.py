import base64
import gzip
import io
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest

from tests.kit import pydicom_ecg, write_record
from tests.server.client import FS, X, as_text, assert_refused, assert_same

SHORT = X[: 12 * FS]
TEXT = as_text(SHORT)


@pytest.fixture(autouse=True)
def _every_upload_is_deleted(service):
    yield
    assert [path.name for path in service.store.glob("scratch/*/*")] == ["labels.sqlite"]


@pytest.fixture
def record():
    header = write_record(".", "100", np.stack([SHORT[::-1], SHORT], 1), FS, ["V5", "MLII"])
    return header, header.with_suffix(".dat")


def test_the_files_of_a_record_give_what_predict_gives(client, record, predictor):
    answer, local = client.upload(*record[::-1], report=True).json(), predictor(record[0], None, None, "out", "100")
    assert_same(answer, local)
    assert (answer["summary"]["source"], answer["summary"]["lead"]) == ("100.hea", "MLII")
    assert set(answer["files"]) == {path.name for path in Path("out").iterdir()}
    assert base64.b64decode(answer["files"]["100.ecgjax"]) == Path("out/100.ecgjax").read_bytes()
    assert b"scratch" not in base64.b64decode(answer["files"]["100.html"])
    assert client.upload(*record, lead="v5").json()["summary"]["lead"] == "V5"


def test_a_missing_rate_or_lead_is_asked_for(client, record):
    packed = ("ecg.csv.gz", gzip.compress(TEXT.encode()))
    no_rate, no_lead = client.upload(packed), client.upload(*record, lead="aVF")
    assert_refused(no_rate, 422, "fs=")
    assert_refused(no_lead, 422, "100.hea has no lead aVF. Its leads are V5")
    assert (no_rate.json()["needs"], no_lead.json()["needs"]) == ("fs", "lead")
    assert client.upload(packed, fs=FS).json()["beats"]


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ([], "multipart"),
        ([("a.csv", "")], "a.csv"),
        ([("Jane Roe.edf", b"0       Jane Roe" + bytes(range(256)))], "Jane Roe.edf"),
        ([("a.hea", "a 1 360 3600\na.dat 16\n")], "a.dat"),
        ([("a.csv", TEXT), ("b.csv", TEXT)], "2 recordings"),
        ([("x/a.csv", TEXT), ("y/a.csv", TEXT)], "two files are called a.csv"),
        ([("..", TEXT)], "no name"),
        ([("a" * 300, TEXT)], "limit of 230 bytes"),
    ],
)
def test_a_bad_upload_is_refused_with_its_cause_and_without_our_paths(client, service, files, cause):
    answer = client.upload(*files, fs=FS)
    assert_refused(answer, 422, cause)
    assert str(service.store) not in answer.text


def test_a_broken_body_and_too_many_files_are_refused(client):
    broken = client.post(
        "/v1/predict", data=b"--x\r\nnonsense", headers={"Content-Type": "multipart/form-data; boundary=x"}
    )
    assert 400 <= broken.status_code < 500
    assert_refused(client.upload(*((f"{i}.csv", "1") for i in range(1001))), 400, "1000")


def test_a_files_name_stays_in_the_uploads_folder(client, service, tmp_path):
    for name in (f"{tmp_path}/ecg.csv", "../../../../ecg.csv", "..\\..\\ecg.csv"):
        assert client.upload((name, TEXT), fs=FS).json()["summary"]["source"] == "ecg.csv"
    assert not [*tmp_path.rglob("ecg.csv"), *service.store.parent.rglob("ecg.csv")]


def test_a_name_in_a_header_or_an_archive_stays_in_the_uploads_folder(client, service, record):
    header, signal = record
    for path in record:
        shutil.copy(path, service.store)
    for outside in (str(signal.absolute().with_suffix("")), "../../../../100"):
        assert client.upload(("100.hea", header.read_text().replace("100.dat", f"{outside}.dat"))).status_code == 422
        assert client.upload(("all.hea", f"all/1 2 360 {len(SHORT)}\n{outside} {len(SHORT)}\n")).status_code == 422
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as file:
        file.writestr("../../../../out.csv", TEXT)
    assert client.upload(("a.zip", archive.getvalue()), fs=FS).status_code < 500
    assert not list(service.store.parent.rglob("out.csv"))


def test_a_warning_about_a_file_goes_to_its_sender_and_not_into_the_log(client, service):
    header = write_record(".", "Jane-Roe", SHORT, FS, ["MLII"], comments=["Jane Roe"])
    assert "contradicts" in client.upload(header, header.with_suffix(".dat"), fs=350).json()["summary"]["warnings"][0]
    assert "Roe" not in service.log.read_text()


def test_a_twelve_lead_ecg_gets_its_statements_measurements_and_sheet(client, predictor):
    answer = client.upload(pydicom_ecg(), report=True).json()
    local = predictor(pydicom_ecg(), None, None, None, "").summary
    assert answer["summary"]["measurements"] == local["measurements"]
    assert {"SR", "NORM"} <= {one["code"] for one in answer["summary"]["statements"] if one["called"]}
    assert b'id="sheet"' in base64.b64decode(answer["files"]["waveform_ecg.html"])
