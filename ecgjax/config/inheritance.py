"""What a config without a model of its own takes from the run that it starts from."""

from typing import Any

from ecgjax.config.sections import Config

_PREPROCESSING = {"leads", "optional_leads", "fs", "cut", "window", "standardize"}
# The others are for that run's own data, or need its labels.
_AUGMENTATIONS = {"shift", "roll", "drop_leads", "lead_subsets", "gain", "noise", "flip"}
# Gentler than a training from scratch, with enough steps for a few hundred recordings. Their validation split is too
# small to pick an epoch by.
_FINE_TUNING = {"epochs": 40, "batch_size": 32, "learning_rate": 3e-4, "averaging": 0.2, "select": "last"}
# A short training cannot spend more of its examples on missing leads.
_MOST_LEAD_SUBSETS = 0.1


def inherit(table: dict[str, Any], earlier: Config, fs: float | None) -> None:
    """Fill in the keys that `table` leaves out. `fs` is the rate that the run read at, which its config may not say."""
    data = earlier.data.model_dump(include=_PREPROCESSING, exclude={"fs"}) | ({"fs": fs} if fs else {})
    augment = earlier.augment.model_dump(include=_AUGMENTATIONS)
    augment["lead_subsets"] = min(augment["lead_subsets"], _MOST_LEAD_SUBSETS)
    leads = table["data"].get("leads") if isinstance(table.get("data"), dict) else None
    if isinstance(leads, str) or (isinstance(leads, list | tuple) and len(leads) == 1):
        data, augment = data | {"optional_leads": False}, augment | {"drop_leads": 0.0, "lead_subsets": 0.0}
    model = earlier.model.model_dump(exclude_none=True)
    for name, keys in {"model": model, "data": data, "augment": augment, "train": _FINE_TUNING}.items():
        if isinstance(own := table.setdefault(name, {}), dict):
            table[name] = {key: value for key, value in keys.items() if value is not None} | own
