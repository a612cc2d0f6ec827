"""Tables whose times belong to packets of samples, or whose cells hold lists of samples."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ecgjax import read_recording
from tests.io.forms import FS, UV, X, text

RATE, PACKET = 130, 73
ROWS = np.arange(100 * PACKET)
VALUES = np.resize(UV, len(ROWS))


def read(content, path="a.csv", **options):
    Path(path).write_text(content)
    return read_recording(path, **options)


def stamped(shared, jitter, lost=(), seed=0):
    late = np.random.default_rng(seed).uniform(-jitter, jitter, 100)[ROWS // PACKET]
    milliseconds = 1.7e12 + 1000 * ((ROWS - shared * (ROWS % PACKET)) / RATE + late)
    kept = ~np.isin(ROWS // PACKET, lost)
    rows = (f"{t:.{0 if shared else 3}f},{u}" for t, u in zip(milliseconds[kept], VALUES[kept], strict=True))
    return text(["timestamp [ms],ecg [uV]"], rows), np.where(kept, VALUES / 1000, np.nan)


@settings(max_examples=60)
@given(
    st.booleans(),
    st.sampled_from([0, 0.005, 0.02, 0.08]),
    st.lists(st.integers(3, 96), max_size=3),
    st.integers(0, 999),
)
def test_packets_give_the_rate_and_only_the_lost_ones_are_gaps(tmp_path_factory, shared, jitter, lost, seed):
    content, expected = stamped(shared, jitter, lost, seed)
    recording = read(content, tmp_path_factory.getbasetemp() / "packets.csv")
    assert (recording.fs, recording.warnings) == (RATE, ())
    np.testing.assert_allclose(recording.signal[:, 0], expected, atol=1e-6)


def test_stamps_that_jump_by_half_a_packet_make_no_gap():
    recording = read(stamped(False, 0.25)[0])
    assert (recording.fs, len(recording.signal)) == (RATE, len(ROWS))


def test_a_stamp_on_the_first_row_of_each_packet_is_enough():
    rows = (f"{f'{i / RATE:.3f}' * (i % PACKET == 0)},{u}" for i, u in enumerate(VALUES))
    recording = read(text(["time_s,ecg"], rows))
    assert (recording.fs, len(recording.signal)) == (RATE, len(ROWS))


def test_the_number_of_a_packet_is_no_clock():
    recording = read(text(["packet,ecg"], (f"{i // PACKET},{u}" for i, u in enumerate(VALUES))), fs=RATE)
    assert (recording.leads, recording.warnings) == (("ecg",), ())


def listed(values, separator=","):
    return separator.join(map(str, values))


@pytest.mark.parametrize(
    "content",
    [
        f'date,frequency,signal,note\n"2020-01-01 10:00:00",{FS},"{listed(UV)}",Ada Example\n',
        f"sampling_frequency_hz,waveform_samples\n{FS},[ {listed(UV, '  ')} ]\n",
        f"Export, of today\n\nfs;ecg\n{FS};{listed(UV)}\n",
        f'Name,Ada Example\nSample Rate,{FS} Hz\nData,"[{listed(UV, ", ")}]"\n',
        f'lead,fs,samples\nI,{FS},"{listed(UV)}"\nII,{FS},"{listed(-UV)}"\n',
        text(["time_s,ecg"], (f'{i / FS:.3f},"{listed(UV[i : i + 40])}"' for i in range(0, len(X), 40))),
    ],
    ids=["quoted", "spaces", "title and semicolons", "keys", "a lead a row", "a packet a row"],
)
def test_samples_in_one_cell_are_read(content):
    recording = read(content)
    assert (recording.fs, recording.warnings, "Ada" in repr(recording)) == (FS, (), False)
    np.testing.assert_array_equal(recording.signal[:, 0], UV)


def test_of_a_recording_in_each_row_the_first_is_read_with_a_warning():
    pd.DataFrame({"fs": FS, "signal": [UV, -UV]}).to_parquet("a.parquet")
    for recording in (read_recording("a.parquet"), read(f'fs,signal\n{FS},"{listed(UV)}"\n{FS},"{listed(-UV)}"')):
        assert "holds 2 recordings" in recording.warnings[0]
        np.testing.assert_array_equal(recording.signal, UV[:, None])
