"""A data set outside a process: its series in files that are mapped into memory, and all else as one `.npz`."""

import io
import json
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from ecgjax.data.dataset import Dataset, InputSpec
from ecgjax.targets import Target

_ARRAYS = ("edges", "index", "records", "patients", "sources", "digests", "contents")
_PLAIN = ("names_patients", "left_out", "rateless", "doubts")
_DICTIONARIES = ("extras", "tables", "example_labels", "columns")


def packed(dataset: Dataset, extra: Any = None) -> bytes:
    """Pack all of a data set but its series, together with any `extra` that JSON can hold."""
    about = {
        "spec": asdict(dataset.spec),
        "targets": [asdict(target) for target in dataset.targets],
        **{name: getattr(dataset, name) for name in _PLAIN},
        "extra": extra,
    }
    arrays: dict[str, Any] = {name: getattr(dataset, name) for name in _ARRAYS}
    arrays |= {f"{group}:{name}": array for group in _DICTIONARIES for name, array in getattr(dataset, group).items()}
    np.savez(content := io.BytesIO(), about=np.frombuffer(json.dumps(about).encode(), np.uint8), **arrays)
    return content.getvalue()


def unpacked(content: bytes) -> tuple[Dataset, Any]:
    """Unpack a data set without its series, and the `extra` that was packed with it."""
    fields: dict[str, Any] = {group: {} for group in _DICTIONARIES}
    with np.load(io.BytesIO(content), allow_pickle=False) as stored:
        for key, array in stored.items():
            group, _, name = key.partition(":")
            fields[group] = fields[group] | {name: array} if name else array
    about = json.loads(fields.pop("about").tobytes())
    spec = InputSpec(**about["spec"] | {"leads": tuple(about["spec"]["leads"]), "covariates": ()})
    targets = tuple(Target(target["name"], tuple(target["classes"]), target["kind"]) for target in about["targets"])
    plain = {name: about[name] for name in _PLAIN}
    return Dataset(spec, np.empty(0), targets=targets, **plain, **fields), about["extra"]


def series_files(dataset: Dataset, folder: Path) -> dict[Path, int]:
    """The file of the signal and that of each dense target, with the bytes that one sample takes in it."""
    sizes = [4 * len(dataset.spec.leads), *(1 for target in dataset.targets if target.dense)]
    return {folder / f"{number}.bin": size for number, size in enumerate(sizes)}


def with_mapped_series(dataset: Dataset, folder: Path) -> Dataset:
    (first, *others), length = series_files(dataset, folder), int(dataset.edges[-1])
    signal = np.memmap(first, np.float32, "r", shape=(length, len(dataset.spec.leads)))
    names = [target.name for target in dataset.targets if target.dense]
    along = [np.asarray(np.memmap(path, np.uint8, "r", shape=length)) for path in others]
    return replace(dataset, signal=np.asarray(signal), position_labels=dict(zip(names, along, strict=True)))
