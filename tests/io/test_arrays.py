"""NumPy, MATLAB, HDF5 and JSON: which array is the ECG, and what belongs to it."""

import json
import struct
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io

from ecgjax import EcgjaxError, read_recording
from tests.io.exports import PULSE
from tests.io.forms import FS, UV, T, X

RESP = np.sin(np.arange(5000) / 20)
ECG = {"data": X, "fs": FS, "units": "mV"}
BOTH = np.stack([PULSE, X], 1)
# Each gives X in mV at 360 Hz.
LAYOUTS = {
    "a struct for each signal": {"resp": {"data": RESP, "fs": 50, "units": "V"}, "ecg": ECG},
    "the other way round": {"ecg": ECG, "resp": {"data": RESP, "fs": 50, "units": "V"}},
    "equal lengths at other rates": {"ppg": {"data": PULSE, "fs": 50}, "ecg": ECG},
    "keys that name their signal": {"resp": RESP, "resp_fs": 50, "ecg": X, "fs_ecg": FS, "ecg_unit": "mV"},
    "settings apart": {"data": {"resp": RESP, "ecg": X}, "fs": FS, "info": {"resp": {"fs": 50}, "ecg": {"unit": "mV"}}},
    "a filter's frequency": {"notch": {"freq": 50}, "ecg_rate": 74, "ecg": X, "header": {"freq": FS, "units": "mV"}},
    "no names at all": {"a": {"data": PULSE.repeat(2), "fs": 720}, "b": ECG, "peaks": np.arange(200) * 18},
    "an array of structs": {"channels": [{"name": "RESP", "data": RESP, "fs": 50}, {"name": "II", **ECG}]},
    "times beside it": {"t": T, "ecg": X, "resp": RESP, "unit": "mV"},
    "biopac": {"data": BOTH, "labels": ["PPG", "ECG"], "units": ["V", "mV"], "isi": 1000 / FS, "isi_units": "ms"},
    "spike2": {"trial_Ch1": {"title": "ECG", "interval": 1 / FS, "units": "mV", "values": X}},
    "labchart": {
        "data": np.r_[RESP, X],
        "datastart": [1, 5001],
        "dataend": [5000, 5000 + len(X)],
        "samplerate": [50, FS],
        "titles": ["Resp", "ECG"],
        "unittext": ["V", "mV"],
        "unittextmap": [1, 2],
    },
}


def assert_has_the_signal(recording):
    assert (recording.fs, recording.calibrated) == (FS, True)
    np.testing.assert_allclose(recording.signal[:, -1], X, atol=1e-5)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_ecg_gets_its_own_rate_and_unit(layout):
    scipy.io.savemat("a.mat", LAYOUTS[layout], do_compression=True)
    Path("a.json").write_text(json.dumps(LAYOUTS[layout], default=np.ndarray.tolist))
    assert_has_the_signal(read_recording("a.mat"))
    assert_has_the_signal(read_recording("a.json"))


def test_json_numbers_may_be_text_and_stand_in_a_struct_for_each_sample():
    samples = [{"time": t, "voltage": str(x)} for t, x in zip(T, X, strict=True)]
    Path("a.json").write_text(json.dumps({"unit": "mV", "samples": samples}))
    assert_has_the_signal(read_recording("a.json"))


def test_another_signal_can_be_asked_for_and_has_its_own_rate():
    scipy.io.savemat("a.mat", LAYOUTS["a struct for each signal"])
    recording = read_recording("a.mat", lead="resp")
    assert (recording.fs, len(recording.signal)) == (50, 5000)


def test_the_rate_of_another_signal_is_never_borrowed():
    scipy.io.savemat("a.mat", {"resp": {"data": RESP, "fs": 50}, "ecg": {"data": X}})
    with pytest.raises(EcgjaxError, match="states no sampling rate"):
        read_recording("a.mat")


def test_a_persons_name_does_not_become_that_of_a_lead():
    scipy.io.savemat("a.mat", {"Ada_Example": {"name": "Ada Example", **ECG}})
    assert read_recording("a.mat").leads == ("data",)


def test_counts_with_a_gain_beside_them_are_not_called_calibrated():
    np.savez("a.npz", ecg=UV, gain=1000, unit="mV", fs=FS)
    assert not read_recording("a.npz").calibrated


def element(kind, content):
    return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)


def datetime_object(name):
    """As MATLAB stores an object: class 17, its name and kind, and a reference into a space that has no name."""
    flags, shape = element(6, struct.pack("<II", 13, 0)), element(5, struct.pack("<ii", 6, 1))
    reference = element(14, flags + shape + element(1, b"") + element(6, struct.pack("<6I", 0xDD000000, 2, 1, 1, 1, 1)))
    names = b"".join(element(1, text) for text in (name, b"MCOS", b"datetime"))
    return element(14, element(6, struct.pack("<II", 17, 0)) + names + reference)


def test_an_object_is_passed_over_beside_the_signal_and_inside_a_struct():
    scipy.io.savemat("a.mat", {"ecg": ECG})
    header = element(6, struct.pack("<II", 2, 0)) + element(5, struct.pack("<ii", 1, 1)) + element(1, b"info")
    fields = struct.pack("<HHi", 5, 4, 8) + element(1, b"start\0\0\0")
    content = Path("a.mat").read_bytes()
    objects = datetime_object(b"start") + element(14, header + fields + datetime_object(b""))
    Path("a.mat").write_bytes(content[:128] + objects + content[128:])
    assert_has_the_signal(read_recording("a.mat"))
    Path("a.mat").write_bytes(content[:128] + datetime_object(b"start"))
    with pytest.raises(EcgjaxError, match="holds only MATLAB objects"):
        read_recording("a.mat")


def test_a_type_that_matlab_does_not_have_is_an_error_and_no_crash():
    scipy.io.savemat("a.mat", {"ecg": X})
    tag = struct.pack("<II", 9, X.nbytes)
    Path("a.mat").write_bytes(Path("a.mat").read_bytes().replace(tag, b"\xee" + tag[1:]))
    with pytest.raises(EcgjaxError, match="damaged"):
        read_recording("a.mat", fs=FS)


def test_hdf5_reads_nothing_from_another_file_and_bears_a_loop():
    with h5py.File("other.h5", "w") as file:
        file["ecg"] = X
    with h5py.File("a.h5", "w") as file:
        file["ecg"], file["loop"], file["fs"] = h5py.ExternalLink("other.h5", "ecg"), file["/"], FS
        file.create_dataset("raw", (200,), "f8", external=[("other.h5", 0, 1600)])
    with pytest.raises(EcgjaxError, match="holds no numeric array"):
        read_recording("a.h5")


def test_hdf5_cannot_claim_more_than_it_holds():
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("ecg", (10**9,), "f4", chunks=(1000,))
    with pytest.raises(EcgjaxError, match="unpacks to more than the limit"):
        read_recording("a.h5", fs=FS)


@pytest.mark.parametrize("array", [X, X[:, None], np.stack([X, -X])], ids=["flat", "column", "rows"])
def test_time_runs_along_an_arrays_longer_axis(array):
    np.save("a.npy", array)
    np.testing.assert_allclose(read_recording("a.npy", fs=FS).signal[:, 0], X, atol=1e-6)


def test_pickled_arrays_are_refused():
    np.savez("a.npz", x=np.array([{"a": 1}]))
    with pytest.raises(EcgjaxError, match="Python objects"):
        read_recording("a.npz", fs=FS)
