"""`run.json`: what a run's model takes and gives, and which data it was trained on."""

import json
from importlib import metadata
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, ValidationError

from ecgjax.config.reading import stored_config
from ecgjax.config.sections import DataSettings
from ecgjax.data.checks import amplitudes
from ecgjax.data.covariates import Covariate
from ecgjax.data.dataset import Dataset, InputSpec
from ecgjax.errors import EcgjaxError, listing
from ecgjax.io.files import write_json
from ecgjax.io.text import read_text
from ecgjax.migration import FORMAT_VERSION, fingerprint_as_of, manifest_content
from ecgjax.runs.folder import CONFIG
from ecgjax.targets import Target

MANIFEST = "run.json"
_LIBRARIES = ("ecgjax", "jax", "flax", "optax", "orbax-checkpoint", "numpy", "scipy")


class Manifest(BaseModel, frozen=True):
    format_version: int
    classes: tuple[str, ...]
    multilabel: bool
    fs: float | None
    leads: tuple[str, ...]
    window: int
    cut: str
    standardize: bool
    covariates: tuple[Covariate, ...] = ()
    optional_leads: bool = False
    data_fingerprint: str
    examples: int
    # `[repetition, fold, folds]` for a run that is one fold of a cross-validation.
    fold: tuple[int, int, int] | None = None
    # `classes` are those of the first.
    targets: tuple[Target, ...]
    # The median amplitude of the records, if the model depends on their unit.
    amplitude: float | None = None
    versions: dict[str, str]
    # The function that made the run. Only one that `train` made has a history, and can be resumed.
    made_by: Literal["train", "save_run", "adapt", "ensemble"] = "train"
    # In an adapted run: the classes that its data labels, and all that were ever fitted to a user's labels.
    data_classes: tuple[str, ...] | None = None
    adapted: tuple[str, ...] = ()

    @property
    def spec(self) -> InputSpec:
        return InputSpec(
            self.fs, self.leads, self.window, self.cut, self.standardize, self.covariates, self.optional_leads
        )

    def data_difference(self, dataset: Dataset, data: DataSettings) -> str | None:
        """How `dataset`, which was read with these settings, differs from the data of the run, if it does."""
        pairs = {
            "classes": (self.data_classes or self.classes, dataset.classes),
            "leads": (self.leads, dataset.spec.leads),
            "sampling rate": (self.fs, dataset.spec.fs),
            "number of examples": (self.examples, len(dataset)),
        }
        for name, (old, new) in pairs.items():
            if old != new:
                then, now = (listing(value) if isinstance(value, tuple) else value for value in (old, new))
                return f"the {name} changed from {then} to {now}"
        if (digest := fingerprint_as_of(self.format_version, dataset, data)) != self.data_fingerprint:
            return f"the fingerprint of the samples and labels was {self.data_fingerprint[:12]}, now {digest[:12]}"
        return None


def describe(dataset: Dataset, **more: Any) -> Manifest:
    """The manifest of a new run on this data, with `more` of its fields."""
    sizes = amplitudes(dataset, most=1000)
    return Manifest(
        format_version=FORMAT_VERSION,
        classes=dataset.classes,
        multilabel=dataset.multilabel,
        **vars(dataset.spec),
        data_fingerprint=dataset.fingerprint,
        examples=len(dataset),
        targets=dataset.targets,
        amplitude=None if sizes is None or not sizes.any() else float(np.median(sizes[sizes > 0])),
        versions={name: library_version(name) for name in _LIBRARIES},
        **more,
    )


def write_manifest(folder: Path, manifest: Manifest) -> None:
    write_json(folder / MANIFEST, manifest.model_dump())


def read_manifest(folder: Path) -> Manifest:
    path = folder / MANIFEST
    if not path.is_file():
        cause = f"it has no {MANIFEST}" if folder.is_dir() else "there is no such folder"
        raise EcgjaxError(f"{folder} is not a run: {cause}. Name a folder that ecgjax train wrote.")
    try:
        content = json.loads(read_text(path))
        if content["format_version"] > FORMAT_VERSION:
            raise EcgjaxError(
                f"{folder} has format version {content['format_version']}, which is newer than this ecgjax "
                f"reads ({FORMAT_VERSION}). Upgrade ecgjax."
            )
        return Manifest.model_validate(manifest_content(content, stored_config(folder / CONFIG).data))
    except (ValueError, KeyError, TypeError, ValidationError) as error:
        raise EcgjaxError(f"{path} is damaged. Restore it from a copy of the run.") from error


def library_version(library: str) -> str:
    try:
        return metadata.version(library)
    except metadata.PackageNotFoundError:
        return "not installed"
