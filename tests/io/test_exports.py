"""What hospitals and laboratories export."""

import sys
from pathlib import Path

import numpy as np
import pydicom
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ecgjax
from ecgjax import EcgjaxError, read_recording
from tests.io.exports import EXPORTS, write_ishne, write_muse, write_sequential_aecg
from tests.io.forms import BINARY, FS, X
from tests.kit import contents
from tests.mutation import mutations


@pytest.mark.parametrize("name", EXPORTS)
def test_each_export_gives_its_lead_in_millivolts_under_any_ending(name):
    EXPORTS[name](name)
    recording = read_recording(Path(name).rename("export.txt"), lead="II")
    assert (recording.fs, recording.calibrated, recording.warnings) == (FS, True, ())
    np.testing.assert_allclose(recording.signal[:, 0], X, atol=1e-5)


def test_predict_finds_lead_ii_in_each_export_and_copies_no_name(cli):
    for name, write in EXPORTS.items():
        write(name)
    outcome = cli("predict", *EXPORTS)
    summaries = [content for path, content in contents("predictions").items() if path.suffix == ".json"]
    assert (outcome.status, [b'"lead": "II"' in summary for summary in summaries]) == (0, [True] * len(EXPORTS))
    assert not any(b"Example" in content for content in (*contents("predictions").values(), outcome.err.encode()))


def test_the_real_dicom_ecg_reads_as_pydicom_reads_it():
    path = pydicom.examples.get_path("waveform")
    recording = read_recording(path)
    assert (recording.fs, " ".join(recording.leads)) == (1000, "I II III aVR aVL aVF V1 V2 V3 V4 V5 V6")
    np.testing.assert_allclose(recording.signal, pydicom.dcmread(path).waveform_array(0) / 1000, atol=1e-6)
    assert ecgjax.predict(path).summary["heart_rate"]["mean"] == pytest.approx(61, abs=2)  # as its annotations say


def test_a_dicom_image_is_told_from_a_waveform():
    with pytest.raises(EcgjaxError, match="DICOM image or document, with no waveform"):
        read_recording(pydicom.examples.get_path("ct"))


def test_the_limb_leads_that_muse_leaves_out_are_derived():
    write_muse("a.xml")
    recording = read_recording("a.xml")
    assert recording.leads == ("I", "II", "III", "aVR", "aVL", "aVF", "V1")
    np.testing.assert_allclose(recording.signal, np.outer(X, [0.5, 1, 0.5, -0.75, 0, 0.75, -1]), atol=1e-5)


@pytest.mark.parametrize("length", [len(X), 2 * len(X), 4 * len(X)], ids=["a lead", "all leads", "bytes"])
def test_an_ishne_length_is_understood_however_it_counts(length):
    write_ishne("a.ecg", length)
    assert read_recording("a.ecg").signal.shape == (len(X), 2)


@pytest.mark.parametrize(
    "heads",
    [('value="20001231235959.000"', 'value="20010101000001.500"'), ('value="0" unit="s"', 'value="2500" unit="ms"')],
)
def test_the_leads_of_an_aecg_lie_at_their_own_times(heads):
    write_sequential_aecg("a.xml", heads)
    np.testing.assert_array_equal(np.isfinite(read_recording("a.xml").signal), np.repeat(np.eye(2), 250, 0))


def test_xml_entities_are_refused():
    Path("a.xml").write_text('<!DOCTYPE RestingECG [<!ENTITY a "b">]><RestingECG>&a;</RestingECG>')
    with pytest.raises(EcgjaxError, match="declares XML entities"):
        read_recording("a.xml")


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        (b"\x12\x34\0\x10\0\0\xab\xcd\0\0\x88\0\0\0\x14\x14SCPECG" + bytes(99), "SCP-ECG"),
        ('<?xml version="1.0"?><restingecgdata xmlns="urn:x"></restingecgdata>'.encode("utf-16"), "Philips XML"),
        (b"%PDF-1.7\n1 0 obj\n", "PDF"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), "Excel 97"),
        (bytes(range(256)), "a format that ecgjax does not know"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_format_that_is_not_read_is_named(content, kind):
    Path("a.csv").write_bytes(content)
    with pytest.raises(EcgjaxError, match=rf"a\.csv .*{kind}"):
        read_recording("a.csv")


@pytest.mark.parametrize(
    ("name", "module"),
    [("resting.dcm", "pydicom"), ("lab.acq", "bioread"), ("new.mat", "h5py"), ("frame.parquet", "pyarrow.parquet")],
)
def test_a_missing_library_comes_with_its_install_command(monkeypatch, name, module):
    EXPORTS[name](name)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(EcgjaxError, match=r'pip install "\.\[formats\]"'):
        read_recording(name)


@pytest.mark.parametrize("name", EXPORTS)
def test_a_truncated_export_is_refused(name):
    EXPORTS[name](name)
    Path(name).write_bytes(Path(name).read_bytes()[: Path(name).stat().st_size * 2 // 3])
    with pytest.raises(EcgjaxError, match=rf"{name}.*(truncated|damaged)"):
        read_recording(name)


@pytest.fixture(scope="module", params=[*EXPORTS, "a.mat", "a.npz"])
def sample(request, tmp_path_factory):
    path = tmp_path_factory.mktemp("mutated") / request.param
    (EXPORTS | BINARY)[path.name](path)
    return path, path.read_bytes()


@settings(max_examples=30)
@given(data=st.data())
def test_a_mutated_export_reads_or_gives_our_error(sample, data):
    path, content = sample
    path.write_bytes(data.draw(mutations(content, data.draw(st.sampled_from([600, 3000, None])))))
    try:
        recording = read_recording(path)
    except EcgjaxError as error:
        assert path.name in str(error)
    else:
        assert (recording.signal.shape[1], np.isinf(recording.signal).any()) == (len(recording.leads), False)
