"""`ecgjax adapt`: keep a run's network, and fit its head and thresholds to a user's labels."""

from contextlib import suppress
from dataclasses import replace
from itertools import compress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ecgjax.config.inheritance import keys_of_same_table
from ecgjax.config.reading import Overrides, load_config
from ecgjax.config.sections import Config
from ecgjax.data.dataset import Dataset
from ecgjax.data.fitting import with_covariates
from ecgjax.data.labels import in_targets, is_known
from ecgjax.data.splits import Split, draw_split, people_of
from ecgjax.datasets import dataset_info
from ecgjax.datasets.in_memory import DataSource, data_path
from ecgjax.datasets.statements import STATEMENTS
from ecgjax.errors import EcgjaxError, listing
from ecgjax.evaluation.adaptation import FEWEST_FOR_NEW, FEWEST_PATIENTS, Adaptation, adapted_head, have_enough
from ecgjax.evaluation.metrics import before_and_after, decide, f1_of, indicators
from ecgjax.evaluation.thresholds import choose_thresholds, positive_class
from ecgjax.io.cells import find_heading
from ecgjax.io.folders import LABEL_FILE
from ecgjax.io.paths import PathLike, local_path
from ecgjax.io.recording import Recording
from ecgjax.models.model import HEAD
from ecgjax.models.scoring import to_probabilities
from ecgjax.reading.leads import sampling_rate
from ecgjax.reading.pipeline import BATCH
from ecgjax.reading.statements import called_codes, gives_statements, statement_model
from ecgjax.run import Run, as_run, load_run
from ecgjax.runs.data import OwnData, new_data, seen_by
from ecgjax.runs.fits import write_thresholds, write_unit_scalings
from ecgjax.runs.manifest import describe, write_manifest
from ecgjax.targets import MEDIAN_BEAT, UNKNOWN, Target
from ecgjax.terminal import log, progress
from ecgjax.workflows.after_training import write_baselines_and_results
from ecgjax.workflows.assembling import assembled, require_new
from ecgjax.workflows.predictor import Predictor

_TEST_FRACTION = 0.2
# So many training ECGs are read as `predict` reads them, to compare its rules with the network.
_MOST_READ = 800


class _Head(NamedTuple):
    """A linear head for one target, with its thresholds if it has any. A new class has weights of zero."""

    kernel: np.ndarray
    bias: np.ndarray
    thresholds: np.ndarray | None

    def logits(self, features: np.ndarray) -> np.ndarray:
        return features @ self.kernel + self.bias

    def calls(self, logits: np.ndarray, target: Target) -> np.ndarray:
        return decide(to_probabilities(logits, target), target.multilabel, self.thresholds)


def adapt(
    run: Run | PathLike, *, data: DataSource, out: PathLike | None = None, overrides: Overrides | None = None
) -> Run:
    """Fit a run's head, calibration and thresholds to your own labels. The network stays as it is.

    A class that you did not label, or that has too few examples, stays as it was. A class that the run lacks is added.
    A fifth of the patients are held out, and the report gives their scores before and after.

    Args:
        run: A `Run`, its folder, or the name of a run that ships. It may be pretrained, and have no classes yet.
        data: A folder of recordings with their `labels.csv`, a table of examples, or other data of the run's kind.
        out: The new run's folder. The default is `runs/NAME-adapted`.
        overrides: Changes to `[data]` and `[evaluation]`, such as `{"data.label_column": "rhythm"}`.

    Returns:
        The adapted `Run`.

    Example:
        >>> data = ecgjax.load_data(run.config)
        >>> x, labels, patients = map(np.concatenate, zip(*data.batches("train", patients=True)))
        >>> ecgjax.adapt(run, data=(x, np.array(data.classes)[labels], patients)).classes == run.classes
        True
    """
    base = as_run(run)
    config = _config_for(base, data, overrides or {})
    folder = Path("runs", f"{base.name}-adapted") if out is None else local_path(out)
    require_new(folder, config)
    given = with_covariates(new_data(config), base.manifest.covariates, strict=True)
    if given.spec != base.manifest.spec:
        raise EcgjaxError(f"{base.name} takes {base.manifest.spec}, which adapting cannot change, not {given.spec}.")
    drawn = draw_split(given, config, None)
    # Cross-validation takes the place of a validation split, so one that the data gives joins the training.
    split = Split(np.union1d(drawn.train, drawn.validation), drawn.validation[:0], drawn.test)
    target = _joint_target(base, given.select(split.train))
    if target.multilabel and not config.evaluation.threshold:
        config = load_config(config, {"evaluation.threshold": "f1"})
    others = [replace(one, auxiliary=one.auxiliary or one.name == MEDIAN_BEAT) for one in base.model.targets]
    others = others[bool(_classes_of(base)) :]
    own = OwnData(dataset := in_targets(given, (target, *others)), split)
    train, test = (dataset.select(rows[is_known(dataset.labels[rows])]) for rows in (split.train, split.test))
    if not len(test):
        raise EcgjaxError("no held-out patient has a label. Label more, or raise data.test_fraction.")

    before, patients = _head_of(base, target), people_of(train)
    enough, features = have_enough(target, train.labels, patients, _classes_of(base)), base.scorer.embeddings(train)
    fit = adapted_head(target, before.logits(features), features, train.labels, patients, enough)
    after, held_out = _after(before, fit, train, features, enough, config)
    stays_own = np.isin(target.classes, base.manifest.adapted) & ~enough
    manifest = describe(
        dataset, made_by="adapt", data_classes=given.classes, adapted=tuple(compress(target.classes, stays_own))
    ).model_copy(update={"amplitude": base.manifest.amplitude})
    with assembled(folder, config, manifest, _with_head(base, after), own, seen_by(base)) as new:
        _write_fits(new, base, after, np.where(enough, indicators(train.labels, len(target.classes)).sum(0), -1))
        by_rule = enough & np.isin(target.classes, list(STATEMENTS))  # no rule speaks of a new class
        if by_rule.any():
            by_rule &= better_by_rule(new, train, held_out)
        adapted = tuple(compress(target.classes, stays_own | (enough & ~by_rule)))
        write_manifest(new.path, manifest.model_copy(update={"adapted": adapted}))
        changes = _changes(base, before, after, test, enough) | {"by_rule": list(compress(target.classes, by_rule))}
        write_baselines_and_results(new, own, config.data, {"adaptation": changes})
    return load_run(folder)


def _classes_of(run: Run) -> tuple[str, ...]:
    """Give the classes of a run's first target. A pretrained run has none."""
    return run.classes if run.targets[0].classifies_examples else ()


def _config_for(base: Run, source: DataSource | None, overrides: Overrides) -> Config:
    """The run's model and preprocessing, around the new data."""
    if base.is_detector or base.model.by_position:
        raise EcgjaxError(f"{base.name} labels each position, and adapt takes a classifier. Fine-tune it in its place.")
    if not _classes_of(base) and base.targets[0].name != MEDIAN_BEAT:
        raise EcgjaxError(f"{base.name} estimates a quantity, and adapt fits classes. Fine-tune it in its place.")
    if others := [key for key in overrides if key != "seed" and not key.startswith(("data.", "evaluation."))]:
        raise EcgjaxError(f"adapt keeps the network, so {others[0]} has no effect. Only data, evaluation and seed do.")
    earlier, spec, path = base.config.data, base.manifest.spec, data_path(source)
    if path and path.is_file():
        name = "table"
    elif path and ((path / LABEL_FILE).is_file() or "data.label_file" in overrides) and spec.windowing.unit != "beat":
        name = "recordings"
    else:
        name = dataset_info(earlier).stand_in or (earlier.name if spec.windowing.unit == "beat" else "recordings")
    name = str(overrides.get("data.name", name)).lower()
    data: dict[str, Any] = {key: value for key, value in vars(spec).items() if value is not None}
    data |= {
        "name": name,
        "covariates": earlier.covariates,
        "fallback_leads": earlier.fallback_leads * (name != "table"),
    }
    data |= {"split": "patient", "test_fraction": _TEST_FRACTION, "validation_fraction": 0.0}
    if name != "table" and _classes_of(base):
        data["labels"] = base.targets[0].name
    if name == "recordings":
        data |= keys_of_same_table(earlier, path)
    table = {
        "data": data,
        "model": base.config.model.model_dump(exclude_none=True),
        "train": {"batch_size": base.config.train.batch_size, "start_from": str(base.path)},
        "evaluation": base.config.evaluation.model_dump(include={"threshold", "min_threshold"}),
    }
    return load_config(table, {key: value for key, value in overrides.items() if key != "data.name"}, path)


def _joint_target(base: Run, train: Dataset) -> Target:
    """The run's classes, and then those of the user that are new and have enough patients."""
    own = train.targets[0]
    if not own.classifies_examples:
        raise EcgjaxError(f"adapt fits classes, but {own.name} has none for each example. Fine-tune in its place.")
    known = base.targets[0] if _classes_of(base) else replace(own, classes=())
    if own.multilabel and known.multiclass:
        raise EcgjaxError(f"{base.name} gives one class to an example, but some of yours have several or none.")
    for name in set(own.classes) - set(known.classes):
        if alike := find_heading(name, known.classes):
            raise EcgjaxError(f"your class {name} is called {alike} in {base.name}. Spell it so, or quite differently.")
    enough = dict(zip(own.classes, have_enough(own, train.labels, people_of(train), known.classes), strict=True))
    if not any(enough.values()):
        raise EcgjaxError(f"no class has {FEWEST_PATIENTS} training patients with it and as many without. Label more.")
    if few := [name for name in own.classes if not enough[name]]:
        log.warning(
            f"Too few training patients have or lack {listing(few)}. A class stays as it was with fewer than "
            f"{FEWEST_PATIENTS}, and is not added with fewer than {FEWEST_FOR_NEW}."
        )
    if new := tuple(name for name in own.classes if name not in known.classes and enough[name]):
        log.info("New classes: %s.", listing(new))
    return Target(own.name, known.classes + new, known.kind)


def _head_of(base: Run, target: Target) -> _Head:
    count, head = len(_classes_of(base)), base.variables["params"][HEAD]
    added = (0, len(target.classes) - count)
    thresholds = base.thresholds.get(base.targets[0].name, np.full(count, 0.5) if target.multilabel else None)
    thresholds = (
        None if thresholds is None else np.pad(thresholds, added, constant_values=np.nan if target.multilabel else 0.5)
    )
    return _Head(np.pad(head["kernel"][:, :count], [(0, 0), added]), np.pad(head["bias"][:count], added), thresholds)


def _after(
    before: _Head, fit: Adaptation, train: Dataset, features: np.ndarray, enough: np.ndarray, config: Config
) -> tuple[_Head, np.ndarray]:
    """The moved head, with thresholds from the held-out probabilities, and those probabilities.

    By the rule F1, a class that gains none stays as it was.
    """
    target, (slopes, biases, weights), settings = train.targets[0], fit.move, config.evaluation
    after = _Head(before.kernel * slopes + weights, before.bias * slopes + biases, None)
    rule, p = settings.threshold or "f1", to_probabilities(fit.held_out, target)
    if not target.multilabel:
        positive = positive_class(target, settings.positive, train.labels)
        can_choose = settings.threshold and enough.all()
        chosen = choose_thresholds(target, train.labels, p, rule, positive) if can_choose else before.thresholds
        return after._replace(thresholds=chosen), p
    assert before.thresholds is not None
    fitted = replace(target, classes=tuple(np.array(target.classes)[enough]))
    thresholds = before.thresholds.copy()
    thresholds[enough] = choose_thresholds(
        fitted, train.labels[:, enough], p[:, enough], rule, None, settings.min_threshold
    )
    earlier = to_probabilities(before.logits(features), target)
    old, new = decide(earlier, True, before.thresholds), decide(p, True, thresholds)
    stays = ~enough | ((rule == "f1") & (f1_of(train.labels, old) >= f1_of(train.labels, new)))
    kernel, bias = np.where(stays, before.kernel, after.kernel), np.where(stays, before.bias, after.bias)
    return _Head(kernel, bias, np.where(stays, before.thresholds, thresholds)), np.where(stays, earlier, p)


def better_by_rule(run: Run, train: Dataset, held_out: np.ndarray) -> np.ndarray:
    """Mark the statements whose labels agree better with a whole reading's rules than with the run's thresholds alone.

    Rules call some statements by the beats and measurements. They weigh probabilities too, so both sides get those
    that were `held_out`.
    """
    classes, said = train.classes, dict[int, np.ndarray]()
    if not gives_statements(run):
        return np.zeros(len(classes), bool)
    predictor, model = Predictor(run), statement_model(run)
    rows = np.random.default_rng(0).permutation(len(train))[:_MOST_READ]
    with progress("reading by the rules", len(rows)) as advance:
        for batch in np.split(rows, range(BATCH, len(rows), BATCH)):
            opened = {}
            for row in batch:
                signal = train.signal_of(train.index["record"][row])
                recording = Recording(np.where(signal.any(0), signal, np.nan), sampling_rate(run), train.spec.leads)
                with suppress(EcgjaxError):
                    opened[row] = predictor.leads(recording, None, None, None, None)[1]
            for row, read in zip(opened, predictor.reader.read(list(opened.values())), strict=True):
                if read.estimate:
                    p = dict(zip(classes, held_out[row].tolist(), strict=True))
                    estimate = read.estimate._replace(probabilities=p)
                    statements = model.statements(estimate, read.beats, read.rhythm, read.measurements.intervals["pr"])
                    said[row] = np.isin(classes, called_codes(statements))
            advance(len(batch))
    labels, by_rule = train.labels[list(said)], np.reshape(list(said.values()), (-1, len(classes)))
    return f1_of(labels, by_rule) > f1_of(labels, decide(held_out[list(said)], True, model.thresholds))


def _with_head(base: Run, head: _Head) -> dict[str, Any]:
    """The run's variables with this head for the first target, and the earlier one for all others."""
    earlier, count = base.variables["params"][HEAD], len(_classes_of(base))
    joined = {name: np.hstack([getattr(head, name), earlier[name][..., count:]], dtype=np.float32) for name in earlier}
    return base.variables | {"params": base.variables["params"] | {HEAD: joined}}


def _write_fits(new: Run, base: Run, head: _Head, positives: np.ndarray) -> None:
    """Store the new head's thresholds and calibration.

    `positives` counts the examples of each class that was fitted, and is -1 for any other.
    """
    name, earlier = new.targets[0].name, base.targets[0].name
    if new.config.evaluation.threshold:
        usual = {one.name: np.full(len(one.classes), 0.5) for one in new.targets if one.classifies_examples}
        others = {key: values for key, values in base.thresholds.items() if key != earlier}
        write_thresholds(
            new.path, new.targets, usual | others | ({} if head.thresholds is None else {name: head.thresholds})
        )
    if counts := {key: scaling.positives for key, scaling in base.scalings.items()}:
        before = np.resize(counts.pop(earlier), len(positives))
        write_unit_scalings(new.path, counts | {name: np.where(positives < 0, before, positives)})


def _changes(base: Run, before: _Head, after: _Head, test: Dataset, enough: np.ndarray) -> dict[str, Any]:
    """What became of each labelled class, and its scores on the held-out patients."""
    target, features = test.targets[0], base.scorer.embeddings(test)
    is_new = np.arange(len(target.classes)) >= len(_classes_of(base))
    logits = [np.where(is_new, -1e9, before.logits(features)), after.logits(features)]
    calls = [head.calls(each, target) for head, each in zip((before, after), logits, strict=True)]
    if target.multilabel:
        calls[0][calls[0] == UNKNOWN] = 0  # a class without a threshold was never called
    p = [to_probabilities(each, target) for each in logits]
    scores = before_and_after(test.labels, p, calls, people_of(test), target.classes, ~is_new)
    is_same = (before.kernel == after.kernel).all(0) & (before.bias == after.bias)
    if before.thresholds is not None and after.thresholds is not None:
        is_same &= np.isclose(before.thresholds, after.thresholds, equal_nan=True)
    states = np.select([is_new, ~enough, is_same], ["new", "too few examples", "kept"], "fitted")
    for name, row in scores["per_class"].items():
        row["change"] = str(states[target.classes.index(name)])
    return {"from": base.name, **scores}
