"""Check that each target is of the kind that its labels call for: classes, or quantities."""

from collections.abc import Sequence

import numpy as np

from ecgjax.config.sections import DataSettings
from ecgjax.errors import EcgjaxError, listing, override
from ecgjax.io.cells import numbers_in
from ecgjax.targets import Target

# More distinct numbers than these look continuous: with decimals; whole; whole and counted from 0 or 1.
_MOST_DECIMAL, _MOST_WHOLE, _MOST_COUNTED = 5, 12, 32
# Numbers from here on are codes, such as SNOMED's.
_SMALLEST_CODE = 100_000


def check_tasks(data: DataSettings, targets: Sequence[Target]) -> None:
    for target in targets:
        task, is_stated = data.task_of(target.name), target == targets[0] or isinstance(data.task, dict)
        if task and is_stated and (task == "regression") != target.regression:
            has = "a quantity" if target.regression else "classes"
            raise EcgjaxError(f"data.task is {task}, but the target {target.name} has {has}. Remove the key.")
        if task is None and not target.regression and _looks_continuous(target):
            key = "data.task" if len(targets) == 1 else f"data.task.{target.name}"
            raise EcgjaxError(
                f"the labels {listing(target.classes, 4)} look continuous, and would be {len(target.classes):,} "
                f"classes. To predict the number, set {override(key, 'regression')}. If they are classes, set "
                f"{override(key, 'classification')}."
            )


def _looks_continuous(target: Target) -> bool:
    numbers = numbers_in(target.classes)
    if np.isfinite(numbers).mean() < 0.8:  # the rest may be cells such as NA
        return False
    numbers = np.sort(numbers[np.isfinite(numbers)])
    if (numbers % 1).any():
        return len(numbers) > _MOST_DECIMAL
    if numbers[0] in (0, 1) and (np.diff(numbers) == 1).all():
        return len(numbers) > _MOST_COUNTED and target.multiclass
    return len(numbers) > _MOST_WHOLE and numbers[0] < _SMALLEST_CODE
