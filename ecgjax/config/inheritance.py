"""What a config without a model of its own takes from the run that it starts from."""

from pathlib import Path
from typing import Any

from ecgjax.config.sections import Config, DataSettings
from ecgjax.datasets import DATASETS
from ecgjax.datasets.dense_labels import BEATS, SIGNAL_TARGETS
from ecgjax.targets import MEDIAN_BEAT

_PREPROCESSING = {"leads", "optional_leads", "fs", "cut", "window", "standardize"}
# The others are for that run's own data, or need its labels.
_AUGMENTATIONS = {"shift", "roll", "drop_leads", "lead_subsets", "gain", "noise", "flip"}
# Gentler than a training from scratch, with enough steps for a few hundred recordings. Their validation split is too
# small to pick an epoch by.
_FINE_TUNING = {"epochs": 40, "batch_size": 32, "learning_rate": 3e-4, "averaging": 0.2, "select": "last"}
# A short training cannot spend more of its examples on missing leads.
_MOST_LEAD_SUBSETS = 0.1
# A detector goes on seeing noise and simulated rhythms, or else it would forget what the user's records lack.
_DETECTOR: dict[str, dict[str, Any]] = {
    "data": {"targets": SIGNAL_TARGETS, "split": "patient", "leads": None},
    "train": {"epochs": 3, "learning_rate": 1e-4},
    "augment": {"altered_hours": 15.0, "recorded_noise": False},
    "second_stage": {"altered_hours": 5.0, "epochs": 6, "learning_rate": 3e-4},
}


def inherit(table: dict[str, Any], earlier: Config, fs: float | None) -> None:
    """Fill in the keys that `table` leaves out. `fs` is the rate that the run read at, which its config may not say."""
    data = earlier.data.model_dump(include=_PREPROCESSING, exclude={"fs"}) | ({"fs": fs} if fs else {})
    augment = earlier.augment.model_dump(include=_AUGMENTATIONS)
    augment["lead_subsets"] = min(augment["lead_subsets"], _MOST_LEAD_SUBSETS)
    leads = table["data"].get("leads") if isinstance(table.get("data"), dict) else None
    if isinstance(leads, str) or (isinstance(leads, list | tuple) and len(leads) == 1):
        data, augment = data | {"optional_leads": False}, augment | {"drop_leads": 0.0, "lead_subsets": 0.0}
    if isinstance(own_data := table.get("data"), dict) and own_data.get("name") == "recordings":
        same = keys_of_same_table(earlier.data, own_data.get("path"))
        data |= {key: value for key, value in same.items() if key == "empty_labels"}
    model = earlier.model.model_dump(exclude_none=True)
    sections = {"model": model, "data": data, "augment": augment, "train": _FINE_TUNING}
    if earlier.second_stage and _asks_for_beats(table.get("data")):
        table["data"] = {key: value for key, value in table["data"].items() if key not in ("labels", "targets")}
        sections["second_stage"] = earlier.second_stage.model_dump(include={"filters"})
        sections["train"] = _FINE_TUNING | {"target_weights": earlier.train.target_weights}
        sections = {name: keys | _DETECTOR.get(name, {}) for name, keys in sections.items()}
    for name, keys in sections.items():
        if isinstance(own := table.setdefault(name, {}), dict):
            table[name] = {key: value for key, value in keys.items() if value is not None} | own


def keys_of_same_table(earlier: DataSettings, path: object) -> dict[str, Any]:
    """How a run read its table of labels, if `path` is its own folder. An empty label there must keep its meaning."""
    if (
        earlier.name != "recordings"
        or not (path and earlier.path)
        or Path(str(path)).resolve() != Path(earlier.path).resolve()
    ):
        return {}
    keys = earlier.model_dump(include=set(DATASETS["recordings"].own_keys), exclude_none=True)
    return ({"empty_labels": "unknown"} if MEDIAN_BEAT in earlier.targets else {}) | keys


def _asks_for_beats(data: Any) -> bool:
    """Whether the data has annotated beats, and names no target that a detector lacks."""
    if not isinstance(data, dict) or not (info := DATASETS.get(str(data.get("name")).lower())) or not info.has_beats:
        return False
    given = (data[key] for key in ("labels", "targets") if key in data)
    named = [str(name).lower() for names in given for name in (names if isinstance(names, list | tuple) else [names])]
    return BEATS in info.label_sets and set(named) <= set(SIGNAL_TARGETS) and (not named or BEATS.name in named)
