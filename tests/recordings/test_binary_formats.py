from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ecgjax import EcgjaxError, read_recording
from ecgjax.recordings import wfdb as reader
from tests.kit import write_record
from tests.mutation import mutations
from tests.recordings.forms import BINARY, FS, X, write_edf


@pytest.mark.parametrize("name", BINARY)
def test_each_format_gives_the_signal_in_millivolts_and_its_rate(name):
    BINARY[name](Path(name))
    recording = read_recording(name)
    assert (recording.fs, recording.calibrated, len(recording.leads)) == (FS, True, 1)
    np.testing.assert_allclose(recording.signal[:, 0], X, atol=1e-4)


@pytest.mark.parametrize("array", [X, X[:, None], np.stack([X, -X])], ids=["flat", "column", "rows"])
def test_time_runs_along_an_arrays_longer_axis(array):
    np.save("a.npy", array)
    np.testing.assert_allclose(read_recording("a.npy", fs=FS).signal[:, 0], X, atol=1e-6)


def test_pickled_arrays_are_refused():
    np.savez("a.npz", x=np.array([{"a": 1}]))
    with pytest.raises(EcgjaxError, match="Python objects"):
        read_recording("a.npz", fs=FS)


@pytest.mark.parametrize("name", ["a", "a.hea", "a.dat"])
def test_a_wfdb_record_goes_by_any_of_its_names_and_is_read_in_pieces(name, monkeypatch):
    monkeypatch.setattr(reader, "_PIECE", 1001)
    write_record(".", "a", np.stack([X, -X], 1), FS, ["V5", "MLII"])
    np.testing.assert_allclose(read_recording(name, lead="ii").signal[:, 0], -X, atol=1e-4)


def test_unnamed_and_repeated_signals_get_names_of_their_own():
    header = write_record(".", "a", np.stack([X, X, X], 1), FS, ["p", "q", "r"])
    header.write_text(header.read_text().replace(" p\n", " ECG\n").replace(" q\n", " ECG\n").replace(" r\n", "\n"))
    assert read_recording(header).leads == ("ECG", "ECG 2", "signal 3")


def test_microvolts_written_with_a_micro_sign_are_not_volts():
    header = write_record(".", "a", X * 1000, FS, ["II"], ["uV"])
    header.write_text(header.read_text().replace("/uV", "/µV"), "utf-8")
    np.testing.assert_allclose(read_recording(header).signal[:, 0], X, atol=1e-4)


def test_segments_are_joined_with_their_gaps():
    for name in ("one", "two"):
        write_record(".", name, X, FS, ["II"])
    Path("lay.hea").write_text(f"lay 1 {FS} 0\n~ 0 200/mV 16 0 0 0 0 II\n")
    Path("all.hea").write_text(f"all/4 1 {FS} {2 * len(X) + 500}\nlay 0\none {len(X)}\n~ 500\ntwo {len(X)}\n")
    np.testing.assert_allclose(read_recording("all").signal[:, 0], [*X, *[np.nan] * 500, *X], atol=1e-4)


def test_a_discontinuous_edf_file_keeps_its_gap():
    write_edf("a.edf")
    Path("a.edf").write_bytes(
        Path("a.edf").read_bytes().replace(b"EDF+C", b"EDF+D").replace(b"+8\x14\x14", b"+9\x14\x14")
    )
    np.testing.assert_array_equal(np.flatnonzero(np.isnan(read_recording("a.edf").signal)), range(8 * FS, 9 * FS))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("3600", "3601", r"a\.dat is truncated"),
        ("3600", "9" * 12, "the limit is 60"),
        ("a 1 ", "a 9999 ", "limit is 512"),
    ],
)
def test_a_wfdb_header_that_lies_is_refused(old, new, cause):
    header = write_record(".", "a", X, FS, ["II"])
    header.write_text(header.read_text().replace(old, new, 1))
    with pytest.raises(EcgjaxError, match=cause):
        read_recording(header)


@pytest.mark.parametrize(("lost", "cause"), [("a.hea", "no header a.hea"), ("a.dat", "a.dat, which is missing")])
def test_half_a_wfdb_record_is_refused(lost, cause):
    write_record(".", "a", X, FS, ["II"])
    Path(lost).unlink()
    with pytest.raises(EcgjaxError, match=cause):
        read_recording("a")


@pytest.mark.parametrize("name", ["a.edf", "a.xlsx", "a.mat", "a.npz"])
def test_a_truncated_file_is_refused(name):
    BINARY[name](Path(name))
    Path(name).write_bytes(Path(name).read_bytes()[:-3000])
    with pytest.raises(EcgjaxError, match=rf"{name}.*(truncated|damaged|could not read)"):
        read_recording(name)


def test_an_unknown_lead_lists_the_others():
    write_edf("a.edf")
    with pytest.raises(EcgjaxError, match=r"no lead V9\. Its leads are EEG Fpz-Cz, ECG II"):
        read_recording("a.edf", lead="V9")


@pytest.mark.parametrize("name", ["a.hea", "a.edf"])
@given(data=st.data())
def test_a_mutated_header_reads_or_gives_our_error(tmp_path_factory, name, data):
    path = tmp_path_factory.getbasetemp() / name
    BINARY[name](path)
    path.write_bytes(data.draw(mutations(path.read_bytes(), min(1024, path.stat().st_size))))
    try:
        assert read_recording(path).signal.ndim == 2
    except EcgjaxError as error:
        assert str(path.parent) in str(error)
