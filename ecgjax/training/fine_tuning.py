"""Start a training from the weights of another run."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from flax import traverse_util

from ecgjax.config.sections import Config
from ecgjax.data.dataset import Dataset
from ecgjax.errors import EcgjaxError, listing
from ecgjax.io.leads import canonical, find_lead
from ecgjax.models.layer_names import layer_at, layer_names, where_in
from ecgjax.models.model import COVARIATES, HEAD
from ecgjax.runs.stored import StoredRun
from ecgjax.targets import Target
from ecgjax.terminal import log

# A model's arrays by their paths.
Arrays = dict[tuple[str, ...], Any]


def with_weights_of(earlier: StoredRun, fresh: dict[str, Any], config: Config, data: Dataset) -> dict[str, Any]:
    """Copy into `fresh` each layer that the earlier run has in the same shape, and its head if the classes agree."""
    where = f"train.start_from: {earlier.path}"
    if earlier.config.model.name != config.model.name:
        raise EcgjaxError(f"{where} has the model {earlier.config.model.name}, not {config.model.name}.")
    stored = traverse_util.flatten_dict(earlier.variables)
    stored |= (narrowed := _for_fewer_leads(earlier, stored, traverse_util.flatten_dict(fresh), data.spec.leads))
    head = _head_for(earlier, stored, data.targets)
    stored |= head or {}
    unfit = {
        layer_at(path[1:])
        for path, array in traverse_util.flatten_dict(fresh).items()
        if path not in stored or np.shape(stored[path]) != np.shape(array)
    }
    if [(one.name, one.categories) for one in earlier.manifest.covariates] != [
        (one.name, one.categories) for one in data.spec.covariates
    ]:
        unfit |= {COVARIATES, HEAD}
    same_classes = head is not None
    new = [name for name in layer_names(fresh) if name in unfit or (name == HEAD and not same_classes)]
    taken = [name for name in layer_names(fresh) if name not in new]
    if not set(taken) - {HEAD}:
        raise EcgjaxError(f"{where} has no layer in the shape of this model's. Give both the same [model] section.")

    log.info("Took the weights of %s from %s, epoch %d.", listing(taken, 99), earlier.path, earlier.best_epoch)
    if not same_classes:
        then, now = (" and ".join(listing(t.classes) for t in targets) for targets in (earlier.targets, data.targets))
        log.info("The head is new, since the classes were %s and are %s.", then, now)
    if others := [name for name in new if name != HEAD or same_classes]:
        log.warning("These layers start at random, since that run has none of their shape: %s.", listing(others, 99))
    for name in ("fs", "standardize") if narrowed or data.spec.windowing.any_lead else ("fs", "leads", "standardize"):
        then, now = getattr(earlier.manifest.spec, name), getattr(data.spec, name)
        differs = list(map(canonical, then)) != list(map(canonical, now)) if name == "leads" else then != now
        if differs:
            log.warning("data.%s was %s in that run, and is now %s. Its filters may not fit.", name, then, now)
    return where_in(taken, traverse_util.unflatten_dict(stored), fresh)


def _head_for(earlier: StoredRun, stored: Arrays, targets: Sequence[Target]) -> Arrays | None:
    """The part of the earlier head for these targets, if it has their classes or they are some of its dense ones."""
    head = {path: array for path, array in stored.items() if layer_at(path[1:]) == HEAD}
    for own in (earlier.model.targets, earlier.targets):
        if [(t.classes, t.kind) for t in own] == [(t.classes, t.kind) for t in targets]:
            targets = own
            break
    else:
        if not all(target.dense and target in earlier.targets for target in targets):
            return None
    columns = np.concatenate([earlier.model.logits_of(target, np.arange(earlier.model.classes)) for target in targets])
    return {path: array[..., columns] for path, array in head.items()}


def _for_fewer_leads(earlier: StoredRun, stored: Arrays, fresh: Arrays, leads: Sequence[str]) -> Arrays:
    """Cut the first kernel of a run with optional leads down to `leads`.

    The network then reads them as if the others were missing.
    """
    columns, count = [find_lead(earlier.manifest.leads, lead) for lead in leads], len(earlier.manifest.leads)
    if not earlier.manifest.optional_leads or None in columns:
        return {}
    kernels = [
        path
        for path in stored.keys() & fresh.keys()
        if np.ndim(stored[path]) == 3 and (stored[path].shape[1], fresh[path].shape[1]) == (count, len(leads))
    ]
    return {kernels[0]: stored[kernels[0]][:, columns]} if len(kernels) == 1 else {}
