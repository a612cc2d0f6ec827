from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ecgjax import EcgjaxError, read_recording
from tests.io.forms import BINARY, FS, X
from tests.mutation import mutations


@pytest.mark.parametrize("name", BINARY)
def test_each_format_gives_the_signal_in_millivolts_and_its_rate(name):
    BINARY[name](Path(name))
    recording = read_recording(name)
    assert (recording.fs, recording.calibrated, len(recording.leads)) == (FS, True, 1)
    np.testing.assert_allclose(recording.signal[:, 0], X, atol=1e-4)


@pytest.mark.parametrize("name", ["a.edf", "a.xlsx", "a.mat", "a.npz"])
def test_a_truncated_file_is_refused(name):
    BINARY[name](Path(name))
    Path(name).write_bytes(Path(name).read_bytes()[:-3000])
    with pytest.raises(EcgjaxError, match=rf"{name}.*(truncated|damaged|could not read)"):
        read_recording(name)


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
