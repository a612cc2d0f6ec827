"""Join leads that a file stores in pieces, each with its own start, as those that were recorded one after another."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ecgjax.errors import listing
from ecgjax.io.channels import Channel, recording_of
from ecgjax.io.leads import is_ecg
from ecgjax.io.recording import Recording

# A channel, with the sample at which it starts.
Piece = tuple[int, Channel]


def recording_of_pieces(pieces: list[Piece], lead: str | None, path: Path, warnings: Sequence[str] = ()) -> Recording:
    """The leads on one time axis, with NaN where a lead was not recorded."""
    leads, repeated = _by_lead(pieces)
    # All leads of one rate share a time axis, unless just one is asked for.
    axes = [own if lead else [piece for piece in pieces if piece[1].fs == own[0][1].fs] for own in leads]
    channels = [_joined(own, axis) for own, axis in zip(leads, axes, strict=True)]
    recording = recording_of(channels + repeated, lead, path, warnings)
    other_rates = [own[0][1] for own in leads if own[0][1].fs != recording.fs]
    left_out = [f"{channel.name} at {channel.fs:g} Hz" for channel in other_rates + repeated if is_ecg(channel.name)]
    if lead or not left_out:
        return recording
    warning = f"Waveforms at another rate, or of a time that is read already, were left out: {listing(left_out)}."
    return replace(recording, warnings=(*recording.warnings, warning))


def _by_lead(pieces: list[Piece]) -> tuple[list[list[Piece]], list[Channel]]:
    """The pieces of each lead, the longest first, and the channels that overlap a longer piece of their lead."""
    leads: dict[tuple[object, ...], list[Piece]] = {}
    repeated = []
    for start, channel in sorted(pieces, key=lambda piece: -piece[1].length / (piece[1].fs or 1)):
        own = leads.setdefault((channel.name, channel.fs, channel.millivolts), [])
        if any(start < first + other.length and first < start + channel.length for first, other in own):
            repeated.append(channel)
        else:
            own.append((start, channel))
    return list(leads.values()), repeated


def _joined(own: list[Piece], axis: list[Piece]) -> Channel:
    """One lead's pieces over the time that the pieces of `axis` span, with gaps where it was not recorded."""
    first = min(start for start, _ in axis)
    length = max(start + channel.length for start, channel in axis) - first

    def read() -> np.ndarray:
        values = np.full(length, np.nan)
        for start, channel in own:
            values[start - first : start - first + channel.length] = channel.read()
        return values

    return replace(own[0][1], length=length, read=read)
