"""`ecgjax ensemble`."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from operator import or_
from pathlib import Path
from typing import Any

import numpy as np

from ecgjax.config.sections import Config
from ecgjax.config.sections.models import EnsembleSettings
from ecgjax.data.dataset import Dataset, digests_of
from ecgjax.data.splits import Split
from ecgjax.datasets.in_memory import DataSource, data_path
from ecgjax.errors import EcgjaxError, listing, override
from ecgjax.evaluation.metrics import defined_mean
from ecgjax.evaluation.overlap import Seen
from ecgjax.io.paths import PathLike, local_path
from ecgjax.models.model import HEAD
from ecgjax.run import Run, as_run, load_run
from ecgjax.runs.data import OwnData, data_of, own_data, seen_by
from ecgjax.runs.fits import write_thresholds, write_unit_scalings
from ecgjax.runs.manifest import describe
from ecgjax.runs.split import read_inherited, read_split
from ecgjax.targets import Target
from ecgjax.terminal import log
from ecgjax.workflows.after_training import finish_run, write_baselines_and_results
from ecgjax.workflows.assembling import assembled, require_new


def ensemble(runs: Sequence[Run | PathLike], *, out: PathLike | None = None, data: DataSource | None = None) -> Run:
    """Join runs of the same classes and inputs into one run, whose logits are the mean of theirs.

    Its test examples are those of the first run that no member trained or validated on.

    Args:
        runs: Two or more `Run`s, or their folders. Their architectures may differ.
        out: The new run's folder. The default is `runs/NAME-ensemble`, after the first.
        data: Where the first run's data lies, if it was moved.

    Returns:
        The `Run`.

    Example:
        >>> other = ecgjax.train(run.config, out="runs/other", overrides={"seed": 1, "data.split_seed": 0})
        >>> ecgjax.ensemble([run, other]).classes == run.classes
        True
    """
    members = [] if isinstance(runs, Run | str | Path) else list(map(as_run, runs))
    targets, first = _common_targets(members), members[0]
    place = data_path(data)
    folder = Path("runs", f"{first.name}-ensemble") if out is None else local_path(out)
    config = _config_of(members).model_copy(update={"data": data_of(first, place)})
    require_new(folder, config)
    before = own_data(first, place)
    split, inherited = _joint_split(members, before)
    own = OwnData(dataset := replace(before.dataset, targets=targets), split)
    known = {name: getattr(first.manifest, name) for name in ("data_classes", "adapted")}
    manifest = describe(dataset, made_by="ensemble", **known)
    with assembled(folder, config, manifest, _joint_variables(members, targets), own, inherited) as run:
        write_unit_scalings(run.path, {name: scaling.positives for name, scaling in first.scalings.items()})
        if split == before.split and len(split.validation):
            finish_run(run, own, config.data)
        else:  # too few examples may be left to choose thresholds on
            each = {name: [one.thresholds[name] for one in members if one.thresholds] for name in first.thresholds}
            write_thresholds(run.path, run.targets, {name: defined_mean(np.stack(x, 1)) for name, x in each.items()})
            if len(split.test):
                write_baselines_and_results(run, own, config.data)
    if (left := len(split.test)) < len(before.split.test):
        log.warning(
            f"{left:,} of the {len(before.split.test):,} test examples of {first.name} were held out by every member, "
            f"and only those are scored. To share one split, train all with {override('data.split_seed', 0)}."
        )
    return load_run(folder)


def _common_targets(members: Sequence[Run]) -> tuple[Target, ...]:
    """Give the first member's targets, without the auxiliary ones that another lacks. Unlike members are refused."""
    if len(members) < 2:
        raise EcgjaxError("an ensemble needs a list of two or more runs.")
    first = members[0]
    for number, run in enumerate(members):
        if run.is_detector:
            raise EcgjaxError(f"{run.name} is a detector of two stages, and an ensemble joins classifiers.")
        if any(run.weights_digest == earlier.weights_digest for earlier in members[:number]):
            raise EcgjaxError(f"the weights of {run.name} are given twice. Name each run once.")
        if list(map(_meaning, run.targets)) != list(map(_meaning, first.targets)):
            ours, theirs = (" and ".join(listing(t.classes, 8) for t in one.targets) for one in (first, run))
            raise EcgjaxError(f"{first.name} has the classes {ours}, but {run.name} has {theirs}.")
        for key, value in vars(first.manifest.spec).items():
            if (other := getattr(run.manifest.spec, key)) != value:
                raise EcgjaxError(
                    f"the members must take the same input, but data.{key} is {str(value)[:80]} in {first.name} and "
                    f"{str(other)[:80]} in {run.name}."
                )
    return tuple(
        target
        for target in first.model.targets
        if all(_meaning(target) in map(_meaning, run.model.targets) for run in members)
    )


def _meaning(target: Target) -> tuple[object, ...]:
    return target.classes, target.kind


def _config_of(members: Sequence[Run]) -> Config:
    """Make the ensemble's config: the first member's, with all their models.

    Each member's calibration is in its weights already.
    """
    first = members[0].config
    model = EnsembleSettings(name="ensemble", members=tuple(run.config.model for run in members))
    train = first.train.model_copy(update={"start_from": None, "freeze": ()})
    evaluation = first.evaluation.model_copy(update={"calibrate": False})
    return first.model_copy(update={"model": model, "train": train, "evaluation": evaluation})


def _joint_variables(members: Sequence[Run], targets: tuple[Target, ...]) -> dict[str, Any]:
    """Each member's variables under its own name, and a head that averages theirs."""
    heads = [_head_in(run, targets) for run in members]
    variables: dict[str, Any] = {}
    for number, (run, head) in enumerate(zip(members, heads, strict=True)):
        for collection, tree in (run.variables | {"params": run.variables["params"] | {HEAD: head}}).items():
            variables.setdefault(collection, {})[f"members_{number}"] = tree
    kernel, bias = np.concatenate([head["kernel"] for head in heads]), sum(head["bias"] for head in heads)
    variables["params"][HEAD] = {"kernel": kernel / len(heads), "bias": bias / len(heads)}
    return variables


def _head_in(run: Run, targets: tuple[Target, ...]) -> dict[str, np.ndarray]:
    """A member's head for these targets. Its quantities, which its own training split scaled, get their scale."""
    head, kernels, biases = run.variables["params"][HEAD], [], []
    for target in targets:
        alike = [one for one in run.model.targets if _meaning(one) == _meaning(target)]
        own = next((one for one in alike if one.name == target.name), alike[0])
        columns = run.model.logits_of(own, np.arange(run.model.classes))
        scale = np.divide(own.deviations or 1, target.deviations or 1)
        kernels.append(head["kernel"][:, columns] * scale)
        biases.append(
            head["bias"][columns] * scale + np.subtract(own.means or 0, target.means or 0) / (target.deviations or 1)
        )
    return {"kernel": np.hstack(kernels, dtype=np.float32), "bias": np.hstack(biases, dtype=np.float32)}


def _joint_split(members: Sequence[Run], first: OwnData) -> tuple[Split, Seen]:
    """Each example's earliest split in any member, and what the members have seen beside this data."""
    dataset, parts = first.dataset, first.split.parts(len(first.dataset))
    others = []
    for run in members:
        if run.manifest.data_fingerprint == members[0].manifest.data_fingerprint:
            split = first.split if run is members[0] else read_split(run.path, run.config, dataset)
            parts[split.validation[parts[split.validation] != 0]] = 1
            parts[split.train] = 0
            others.append(read_inherited(run.path))
        else:
            others.append(seen_by(run))
    inherited = reduce(or_, others)
    parts[_are_seen(dataset, inherited) & (parts > 0)] = -1
    return Split.of(parts), inherited


def _are_seen(dataset: Dataset, seen: Seen) -> np.ndarray:
    """Which examples are of a patient who has a record with the very samples of one that was `seen`."""
    patients = digests_of(dataset.patients)
    return np.isin(patients, patients[np.isin(dataset.digests, seen.signals)])[dataset.index["record"]]
