"""A table of examples as named arrays, from an `.npz` or a MATLAB file."""

from pathlib import Path
from typing import Any

import numpy as np

from ecgjax.config.sections import DataSettings
from ecgjax.datasets.info import GIVEN
from ecgjax.datasets.tables.names import LABEL, NO_COLUMN, PATIENT, best_fits, position_of
from ecgjax.datasets.tables.rows import Rows, as_names, as_quantities
from ecgjax.errors import EcgjaxError, listing, override
from ecgjax.io.cells import as_categories
from ecgjax.targets import MEDIAN_BEAT

_ROLES = {
    "samples": ("x|signals?|data|examples",),
    "label": LABEL,
    "patient": PATIENT,
    "classes": ("classes", "(class|label|target) ?names"),
    "leads": ("leads",),
    "rate": ("fs",),
}


def rows_of_arrays(arrays: dict[str, Any], path: Path, data: DataSettings) -> Rows:
    names = [name for name in arrays if not name.startswith("__")]
    taken = _roles(names, data, path)
    if "samples" not in taken or ("label" not in taken and data.targets != (MEDIAN_BEAT,)):
        raise EcgjaxError(f"{path} needs the arrays x and labels; it holds {listing(names)}.")
    found = {role: np.asarray(arrays[name]) for role, name in taken.items()}
    x, labels = found["samples"], found.get("label", np.zeros(found["samples"].shape[:1], int))
    if x.ndim not in (2, 3) or x.dtype.kind not in "fiu":
        raise EcgjaxError(f"{path}: x must be numbers of [examples, time] or [examples, time, leads].")
    regression = data.task_of(GIVEN) == "regression"
    multilabel = labels.ndim == 2 and min(labels.shape) > 1 and not regression
    if multilabel and not np.isin(labels, (0, 1)).all():
        raise EcgjaxError(
            f"{path}: labels of [examples, classes] must be zeros and ones. "
            f"For quantities, set {override('data.task', 'regression')}."
        )
    read_as = "; ".join(f"{role}: {name}" for role, name in taken.items())
    if others := [name for name in names if name not in taken.values()]:
        read_as += f"; left out: {listing(others)}"
    classes = tuple(map(str, as_names(found["classes"], "class", path))) if "classes" in found else ()
    quantities: tuple[str, ...] = ()
    if regression:
        labels = as_quantities(np.squeeze(labels), path)
        numbered = tuple(f"{taken['label']} {number + 1}" for number in range(labels.shape[1]))
        quantities = classes if len(classes) == len(numbered) else numbered if numbered[1:] else (taken["label"],)
    else:
        labels = labels.astype(np.int32) if multilabel else as_names(labels, "label", path)
    further = {name: np.squeeze(arrays[name]) for name in others if isinstance(arrays[name], np.ndarray)}
    return Rows(
        path,
        x=np.atleast_3d(x).astype(np.float32),
        labels=labels,
        patients=as_names(found["patient"], "patient", path) if "patient" in found else None,
        classes=classes,
        fs=float(found["rate"].item()) if "rate" in found else None,
        leads=tuple(map(str, as_names(found["leads"], "lead", path))) if "leads" in found else (),
        read_as=read_as,
        quantities=quantities,
        columns={name: as_categories(cells) for name, cells in further.items() if cells.shape == x.shape[:1]},
    )


def _roles(names: list[str], data: DataSettings, path: Path) -> dict[str, str]:
    """The name of the array for each role that has one."""
    if len(data.sample_columns) > 1:
        raise EcgjaxError(f"data.sample_columns: {path} holds arrays, so name just the one with the samples.")
    asked = {
        "samples": ("sample_columns", next(iter(data.sample_columns), None)),
        "label": ("label_column", data.label_column),
        "patient": ("patient_column", data.patient_column),
    }
    given = {role: (key, name) for role, (key, name) in asked.items() if name}
    taken = {
        role: names[position_of(name, names, key, path)] for role, (key, name) in given.items() if name != NO_COLUMN
    }
    for role, patterns in _ROLES.items():
        free = [name for name in names if name not in taken.values()]
        if role not in given and (fits := best_fits(free, patterns)):
            taken[role] = free[fits[0]]
    return taken
