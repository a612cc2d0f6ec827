"""The averaged beats that an explanation puts in, and the file in which a run keeps them."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ecgjax.editing.excerpt import QRS_OFF, QRS_ON, Excerpt, qrs_height
from ecgjax.editing.operations import at_places
from ecgjax.io.files import reading, write_json
from ecgjax.io.leads import find_lead

REFERENCE_FILE = "averaged-beats.json"


@dataclass(frozen=True, eq=False)
class AveragedBeat:
    """`x` is `[time, leads]`, and zero just before the QRS complex. `fiducials` and `rr` are in its samples."""

    x: np.ndarray
    fiducials: np.ndarray
    rr: float
    patients: int

    def as_donor(self, fs: float) -> Excerpt:
        whole = range(len(self.x))
        return Excerpt(self.x, fs, whole, whole, self.fiducials[None], None)


@dataclass(frozen=True, eq=False)
class References:
    """The beat of the `reference` class explains the other classes. `name` is that class, or None if it is normal.

    The `usual` classes are those that most of its examples have. The beat of all `others` explains them, if it can.
    Nothing is explained of the classes that the run left `unrecognised` in its validation data.
    """

    fs: float
    leads: tuple[str, ...]
    name: str | None
    usual: tuple[str, ...]
    reference: AveragedBeat
    others: AveragedBeat | None
    unrecognised: tuple[str, ...] = ()

    def beat_against(self, label: str) -> AveragedBeat | None:
        return self.others if label in self.usual else self.reference

    def fitted_to(self, excerpt: Excerpt, leads: Sequence[str], rescale: bool) -> "References":
        """Convert the averaged beats to an excerpt's leads and rate, and with `rescale` to its complexes' height.

        A lead that the beats lack is taken to be like lead II, or else like their first.
        """
        found = [find_lead(self.leads, name) for name in leads]
        columns = [find_lead(self.leads, "II") or 0 if column is None else column for column in found]
        onset, offset = self.reference.fiducials[[QRS_ON, QRS_OFF]]
        height = np.ptp(self.reference.x[onset : offset + 1, columns], axis=0).mean()
        gain, ratio = (
            np.float32(qrs_height([excerpt]) / height if rescale and height and excerpt.beats else 1),
            excerpt.fs / self.fs,
        )

        def fitted(beat: AveragedBeat) -> AveragedBeat:
            x = at_places(gain * beat.x[:, columns], np.arange(round(len(beat.x) * ratio)) / ratio)
            return replace(beat, x=x, fiducials=np.round(beat.fiducials * ratio).astype(int), rr=beat.rr * ratio)

        reference, others = fitted(self.reference), self.others and fitted(self.others)
        return replace(self, fs=excerpt.fs, leads=tuple(leads), reference=reference, others=others)


def is_normal(name: str) -> bool:
    """Whether a class is the normal one, by its name."""
    return name.casefold() in ("norm", "n", "normal", "healthy", "control", "sinus", "nsr")


def write_references(run: Path, references: References) -> None:
    stored = asdict(references)
    for beat in filter(None, (stored["reference"], stored["others"])):
        beat["x"] = [" ".join(f"{value:.4g}" for value in lead) for lead in beat["x"].T]
    write_json(run / REFERENCE_FILE, stored)


def read_references(run: Path) -> References | None:
    """Load a run's averaged beats, or give None if it stores none."""
    if not (path := run / REFERENCE_FILE).is_file():
        return None
    with reading(path):
        stored = json.loads(path.read_bytes())
        leads, usual, unrecognised = (tuple(map(str, stored[key])) for key in ("leads", "usual", "unrecognised"))
        if not 1 <= (fs := float(stored["fs"])) <= 1e5:
            raise ValueError("fs is no sampling rate")
        reference, others = _beat(stored["reference"], len(leads)), stored["others"]
        name = stored["name"] and str(stored["name"])
        return References(
            fs, leads, name, usual, reference, _beat(others, len(leads)) if others else None, unrecognised
        )


def _beat(stored: dict[str, Any], leads: int) -> AveragedBeat:
    x, fiducials = np.array([lead.split() for lead in stored["x"]], np.float32).T, np.array(stored["fiducials"], int)
    if x.shape[1:] != (leads,) or not np.isfinite(x).all() or not 1 <= float(stored["rr"]) <= 100 * len(x):
        raise ValueError("a beat needs a series of numbers for each lead, and an RR interval")
    if fiducials.shape != (7,) or (np.diff([0, *fiducials, len(x)]) < 0).any():
        raise ValueError("a beat needs seven fiducial points in order")
    return AveragedBeat(x, fiducials, float(stored["rr"]), int(stored["patients"]))
