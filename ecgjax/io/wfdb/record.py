"""From a WFDB header to a `Recording`: join the segments, and turn counts into mV."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import accumulate
from pathlib import Path

import numpy as np

from ecgjax.errors import EcgjaxError
from ecgjax.io import limits
from ecgjax.io.channels import Channel, are_calibrated, channels_to_read
from ecgjax.io.files import reading
from ecgjax.io.leads import distinct
from ecgjax.io.recording import Recording
from ecgjax.io.stored_signal import is_long, stored
from ecgjax.io.wfdb.header import NO_SEGMENT, Header, Signal, file_beside, read_header
from ecgjax.io.wfdb.signal_files import (
    NULL_FORMAT,
    WHOLE_GROUPS,
    can_be_sought,
    counts_in_pieces,
    frames_held,
    invalid_count,
)


def read_wfdb(path: Path, lead: str | None = None, in_pieces: bool = False) -> Recording:
    """The lead asked for, or else every signal at the rate of the ECG. With `in_pieces`, a long one stays on disk."""
    with reading(path):
        record = _Record(read_header(path))
        channels = [record.channel(i) for i in range(len(record.signals))]
        chosen = channels_to_read(channels, lead, path)
        signal, taken = record.read(chosen, in_pieces), [channels[i] for i in chosen]
    names = tuple(channel.name for channel in taken)
    return Recording(signal, taken[0].fs, names, are_calibrated(taken), record.warnings)


class _Record:
    """`segments` has each header that has samples, with its first frame. A plain record is its own only segment."""

    def __init__(self, header: Header) -> None:
        self.header = header
        self.warnings = () if header.states_rate else ("The header states no rate, which in WFDB means 250 Hz.",)
        self.segments: list[tuple[int, Header]] = []
        self.signals: list[Signal] = []
        self.frames = 0
        for name, length in header.segments:
            if name != NO_SEGMENT:
                self._add(self._segment_header(name), length)
            self.frames += length
        if not header.segments:
            length = header.frames or _frames_on_disk(header)
            self._add(header, length)
            self.frames = length
        if not self.signals or not self.segments:
            raise EcgjaxError(f"{header.path} describes no signal, or no samples.")
        self.names = distinct([signal.name for signal in self.signals])
        # A first segment of no length lists all signals, and each other segment has some of them, by name.
        self.by_name = bool(header.segments) and header.segments[0][1] == 0

    def channel(self, number: int) -> Channel:
        per_frame = self.signals[number].per_frame
        places = [(segment, self._place(segment, number)) for _, segment in self.segments]
        voltage = all(segment.signals[place].millivolts for segment, place in places if place is not None)
        return Channel(
            self.names[number],
            fs=self.header.frame_rate * per_frame,
            length=self.frames * per_frame,
            millivolts=1.0 if voltage else None,
            read=partial(self._read_one, number),
        )

    def read(self, numbers: list[int], in_pieces: bool = False) -> np.ndarray:
        """Read signals of one rate as `[time, numbers]`. Their checksums are checked now, also with `in_pieces`."""
        per_frame, path = self.signals[numbers[0]].per_frame, self.header.path
        length = self.frames * per_frame
        limits.check_size(path, length, len(numbers), self.header.frame_rate * per_frame)
        limits.check_gaps(path, sum(one.frames for _, one in self.segments if _files(one)) * per_frame, length)
        all_signals = (signal for _, segment in self.segments for signal in segment.signals)
        in_pieces = in_pieces and is_long(length, len(numbers)) and all(map(can_be_sought, all_signals))
        signal = np.full((0 if in_pieces else length, len(numbers)), np.nan, np.float32)
        for start, segment in self.segments:
            rows = signal[start * per_frame : (start + segment.frames) * per_frame]
            for name in _fill(segment, rows, self._columns(segment, numbers), None):
                raise EcgjaxError(
                    f"{path}: the checksum of {name} is wrong, so its file is damaged or is not the header's own. Copy "
                    "it again. If the header was written wrongly, set its checksums to 0."
                )
        return stored(partial(self._piece, numbers), length, len(numbers)) if in_pieces else signal

    def _piece(self, numbers: list[int], start: int, stop: int, columns: Sequence[int]) -> np.ndarray:
        numbers, per_frame = [numbers[column] for column in columns], self.signals[numbers[0]].per_frame
        first, last = start // per_frame, -(-stop // per_frame)
        signal = np.full(((last - first) * per_frame, len(numbers)), np.nan, np.float32)
        with reading(self.header.path):
            for offset, segment in self.segments:
                if frames := range(max(first, offset), min(last, offset + segment.frames)):
                    rows = signal[(frames.start - first) * per_frame : (frames.stop - first) * per_frame]
                    _fill(segment, rows, self._columns(segment, numbers), frames.start - offset)
        return signal[start - first * per_frame : stop - first * per_frame]

    def _columns(self, segment: Header, numbers: list[int]) -> dict[int, int]:
        """Map each place at which a segment has one of the signals `numbers` to that signal's column."""
        places = [self._place(segment, number) for number in numbers]
        columns = {place: column for column, place in enumerate(places) if place is not None}
        if any(segment.signals[place].per_frame != self.signals[numbers[0]].per_frame for place in columns):
            raise EcgjaxError(f"{segment.path} has a signal at another rate than in {self.header.path.name}.")
        return columns

    def _read_one(self, number: int) -> np.ndarray:
        return self.read([number])[:, 0]

    def _segment_header(self, name: str) -> Header:
        segment = read_header(file_beside(self.header.path, f"{name}.hea", "segment"))
        if segment.segments or (segment.states_rate and abs(segment.frame_rate / self.header.frame_rate - 1) > 1e-4):
            raise EcgjaxError(f"{segment.path} has segments of its own, or another rate than {self.header.path.name}.")
        return segment

    def _add(self, segment: Header, frames: int) -> None:
        self.signals = self.signals or segment.signals
        if frames:
            if segment.frames != frames:  # a checksum is that of the length which its own header states
                segment = replace(segment, frames=frames, signals=[one._replace(checksum=0) for one in segment.signals])
            _frames_on_disk(segment)
            self.segments.append((self.frames, segment))

    def _place(self, segment: Header, number: int) -> int | None:
        """Where a segment has one of the record's signals, if it does."""
        if not self.by_name:
            return number if number < len(segment.signals) else None
        names = distinct([signal.name for signal in segment.signals])
        return names.index(self.names[number]) if self.names[number] in names else None


def _files(header: Header) -> dict[str, list[int]]:
    """The places of the signals that each file holds."""
    files: dict[str, list[int]] = {}
    for place, signal in enumerate(header.signals):
        if signal.format != NULL_FORMAT:
            files.setdefault(signal.file, []).append(place)
    return files


def _frames_on_disk(header: Header) -> int:
    """The frames that all of a header's files hold. It is an error if it announces more."""
    held = []
    for name, places in _files(header).items():
        path = file_beside(header.path, name, "signal file")
        held.append(frames_held(path, [header.signals[place] for place in places]))
        if held[-1] < (header.frames or 1):
            raise EcgjaxError(
                f"{path} is truncated: it holds {held[-1]:,} of the {header.frames or 1:,} "
                f"samples that {header.path.name} announces. Copy or download it again."
            )
    return min(held, default=0)


def _fill(header: Header, rows: np.ndarray, columns: dict[int, int], first: int | None) -> list[str]:
    """Write the signal at each place into its column of `rows`, which start at the frame `first`.

    If that is None, all frames are read, and the result has the names of the signals with a wrong checksum.
    """
    wrong = []
    for name, places in _files(header).items():
        if wanted := [place for place in places if place in columns]:
            path, own = file_beside(header.path, name, "signal file"), {place: columns[place] for place in wanted}
            sums = _fill_from(path, header, places, rows, own, first)
            stated = (header.signals[place].checksum if first is None else 0 for place in wanted)
            # Many programs write 0 for a checksum that they did not compute.
            wrong += [
                place for place, one, found in zip(wanted, stated, sums, strict=True) if one and (one - found) % 65_536
            ]
    names = distinct([signal.name for signal in header.signals]) if wrong else ()
    return [names[place] for place in sorted(wrong)]


def _fill_from(
    path: Path, header: Header, places: list[int], rows: np.ndarray, columns: dict[int, int], first: int | None
) -> list[int]:
    """Read one signal file into the `columns` that are wanted of its `places`, and sum each place's counts."""
    held, signals = ([header.signals[place] for place in some] for some in (places, columns))
    first_column = dict(zip(places, accumulate((signal.per_frame for signal in held), initial=0), strict=False))
    per_frame, sums = signals[0].per_frame, np.zeros(len(columns), np.int64)
    taken = [first_column[place] + sample for place in columns for sample in range(per_frame)]
    begin, stop = 0, header.frames
    if first is not None:
        begin = first // WHOLE_GROUPS * WHOLE_GROUPS
        stop = min(stop, first + len(rows) // per_frame + max(signal.skew for signal in signals))
    done = (begin - (first or 0)) * per_frame
    for piece in counts_in_pieces(path, held, begin, stop):
        counts = piece.T[taken].reshape(len(columns), per_frame, -1).swapaxes(1, 2).reshape(len(columns), -1)
        each = zip(columns.values(), signals, _physical(counts, signals), strict=True) if len(rows) else ()
        for column, signal, values in each:
            start = done - signal.skew * per_frame
            target = rows[max(start, 0) : max(start + len(values), 0), column]
            target[:] = values[max(-start, 0) :][: len(target)]
        sums += counts.sum(1, dtype=np.int64)
        done += counts.shape[1]
    return sums.tolist()


def _physical(counts: np.ndarray, signals: list[Signal]) -> np.ndarray:
    """Scale counts to mV. Stored runs know their data by a digest of this, so each rounding must stay as it is."""
    scales = np.array([(signal.baseline, signal.gain, signal.millivolts or 1) for signal in signals], np.float64)
    baseline, gain, millivolts = scales.T[..., None]
    values = counts.astype(np.float32) - baseline.astype(np.float32)
    with np.errstate(all="ignore"):
        values = (values / (gain if signals[0].per_frame == 1 else gain.astype(np.float32))).astype(np.float32)
        values *= millivolts.astype(np.float32)
    values[(counts == invalid_count(signals[0])) | np.isinf(values)] = np.nan
    return values
