"""The curves of a training, as `history.csv` and as events for TensorBoard."""

import math
import struct
from functools import lru_cache
from pathlib import Path

import pandas as pd

from ecgjax.io.files import replacing, write_csv

_EVENTS = Path("tensorboard", "events.out.tfevents.0.ecgjax")


def write_history(folder: Path, history: list[dict[str, float]]) -> None:
    if history:
        write_csv(folder / "history.csv", pd.DataFrame(history))
        _write_events(folder / _EVENTS, history)


def _write_events(path: Path, history: list[dict[str, float]]) -> None:
    """Append the epochs that the file lacks, since a running TensorBoard follows it as it grows.

    After a kill it may hold half an event, or an epoch that was lost. Then it is written anew.
    """
    events = _events(history)
    stored = path.read_bytes() if path.is_file() else b""
    if stored and events.startswith(stored):
        with path.open("ab") as file:
            file.write(events[len(stored) :])
    else:
        with replacing(path) as scratch:
            scratch.write_bytes(events)


def _events(history: list[dict[str, float]]) -> bytes:
    """They hold no time of day, so that the same history always gives the same bytes."""
    return _record(0, ()) + b"".join(_record(int(row["epoch"]), tuple(row.items())) for row in history)


@lru_cache(maxsize=10_000)  # the checksums are slow, and every epoch needs those of all before it
def _record(epoch: int, row: tuple[tuple[str, float], ...]) -> bytes:
    """One epoch's scores in TensorFlow's record format. Epoch 0 is the file's opening event."""
    from tensorboardX.proto.event_pb2 import Event
    from tensorboardX.proto.summary_pb2 import Summary
    from tensorboardX.record_writer import masked_crc32c

    scores = {name.replace("_", "/", 1): value for name, value in row if name != "epoch" and math.isfinite(value)}
    summary = Summary(value=[Summary.Value(tag=tag, simple_value=value) for tag, value in scores.items()])
    content = (Event(step=epoch, summary=summary) if epoch else Event(file_version="brain.Event:2")).SerializeToString()
    return b"".join(
        part + struct.pack("<I", masked_crc32c(part)) for part in (struct.pack("<Q", len(content)), content)
    )
