import bz2
import gzip
import lzma
import zipfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ecgjax import EcgjaxError, read_recording
from ecgjax.io import limits
from tests.io.exports import EXPORTS
from tests.io.forms import BINARY, FS, PLAIN, X
from tests.kit import contents, write_record
from tests.mutation import mutations


def zipped(files, path="a.zip"):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(str(name)), content, zipfile.ZIP_DEFLATED)
    return path


def assert_is_the_signal(recording):
    assert recording.fs == FS
    np.testing.assert_allclose(recording.signal[:, 0], X, atol=1e-4)


@pytest.mark.parametrize("name", BINARY | EXPORTS)
def test_any_format_is_read_inside_gzip_and_inside_zip(name):
    Path("plain").mkdir()
    (BINARY | EXPORTS)[name](Path("plain", name))
    for path, content in contents("plain").items():
        Path(f"{path}.gz").write_bytes(gzip.compress(content))
    extras = {"README.txt": "Recorded in 2020.\n" * 200, "__MACOSX/._a": b"\0\5", "report.pdf": b"%PDF-1.7"}
    for packed in (f"{name}.gz", zipped(contents("plain") | extras)):
        assert_is_the_signal(read_recording(packed, lead="II" if name in EXPORTS else None))


@pytest.mark.parametrize("packing", [gzip, bz2, lzma])
def test_packing_is_known_without_its_ending(packing):
    Path("a.csv").write_bytes(packing.compress(PLAIN.encode()))
    assert_is_the_signal(read_recording("a.csv"))


def test_results_are_named_without_either_ending(cli):
    Path("night.csv.gz").write_bytes(gzip.compress(PLAIN.encode()))
    assert (cli("predict", "night.csv.gz").status, Path("predictions/night.beats.csv").is_file()) == (0, True)


def test_an_error_names_the_packed_file_and_no_temporary_one():
    with pytest.raises(EcgjaxError, match=r"^a\.zip: page\.csv is a web page"):
        read_recording(zipped({"page.csv": "<html></html>"}))


def test_several_recordings_in_one_zip_are_listed():
    with pytest.raises(EcgjaxError, match=r"holds 2 recordings: a\.csv, b\.csv"):
        read_recording(zipped({"a.csv": PLAIN, "b.csv": PLAIN}))


def test_no_name_in_a_zip_leads_out_of_it(tmp_path):
    write_record(".", "outside", X, FS, ["II"])
    assert_is_the_signal(read_recording(zipped({f"../../../..{tmp_path}/escaped.csv": PLAIN})))
    assert not Path("escaped.csv").exists()
    header = Path("outside.hea").read_text().replace("outside.dat", str(tmp_path / "outside.dat"))
    with pytest.raises(EcgjaxError, match="outside its folder"):
        read_recording(zipped({"a.hea": header}))


def test_the_limits_hold_after_unpacking(monkeypatch):
    Path("long.csv.gz").write_bytes(gzip.compress(f"{PLAIN}9000000000.0,0.1\n".encode()))
    with pytest.raises(EcgjaxError, match="the limit is 60"):
        read_recording("long.csv.gz")
    monkeypatch.setattr(limits, "ALWAYS_UNPACKED_BYTES", 1 << 20)
    Path("zeros.gz").write_bytes(gzip.compress(b"0\n" * (1 << 20)))
    for packed in ("zeros.gz", zipped({"zeros.csv": b"0\n" * (1 << 20)})):
        with pytest.raises(EcgjaxError, match="unpacks to more than the limit of 200 times its size"):
            read_recording(packed, fs=FS)


@given(st.data(), st.booleans())
def test_a_mutated_archive_reads_or_gives_our_error(tmp_path_factory, data, as_zip):
    path, content = tmp_path_factory.getbasetemp() / "mutated-archive", PLAIN[:3000].encode()
    packed = zipped({"a.csv": content}, path).read_bytes() if as_zip else gzip.compress(content, mtime=0)
    path.write_bytes(data.draw(mutations(packed)))
    try:
        assert read_recording(path).fs == pytest.approx(FS, rel=0.01)
    except EcgjaxError as error:
        assert path.name in str(error)
