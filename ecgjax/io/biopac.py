"""Biopac's AcqKnowledge files. The journal and the markers are passed over."""

import io
import logging
from pathlib import Path

from ecgjax.errors import EcgjaxError
from ecgjax.io import limits
from ecgjax.io.channels import Channel, recording_of
from ecgjax.io.extras import library
from ecgjax.io.leads import millivolts_per
from ecgjax.io.recording import Recording


class _FileOfFewReads(io.FileIO):
    """Where a header is damaged, bioread would search the file for it, byte by byte, for minutes."""

    reads_left = 10_000

    def read(self, size: int | None = -1) -> bytes:
        self.reads_left -= 1
        return super().read(size) if self.reads_left > 0 else b""


def read_biopac(path: Path, lead: str | None = None) -> Recording:
    bioread = library("bioread", path)
    logging.getLogger("bioread").setLevel(logging.CRITICAL)  # it prints what it then raises, or what does not matter
    with path.open("rb") as file, _FileOfFewReads(path) as limited:
        headers = bioread.read_headers(limited)
        if headers is None:
            raise EcgjaxError(f"{path} has no valid AcqKnowledge header. Check that it is the right file.")
        limits.check_size(path, 0, len(headers.channels))
        size = sum(max(channel.data_length, 0) for channel in headers.channels)
        if size > path.stat().st_size and not headers.is_compressed:
            raise EcgjaxError(f"{path} is truncated: it is shorter than its header says. Copy or export it again.")
        limits.check_unpacked(path, size)
        channels = [
            Channel.of(channel.name, round(channel.samples_per_second, 6), channel.data, millivolts_per(channel.units))
            for channel in bioread.read(file).channels
        ]
    return recording_of(channels, lead, path)
