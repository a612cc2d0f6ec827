"""How often each test of the analysis finds what was planted, and how often it finds what was not.

Small CNNs are trained on simulated ECG, on tasks that need one known feature or property. The counts go into the
package, whose reports quote them.
"""

import argparse
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np
import optax
import pandas as pd

from benchmarks.planted import PROPERTIES, Examples, planted, with_sites
from benchmarks.timing import heading, row
from ecgjax.analysis.ablation import agreement
from ecgjax.analysis.columns import chosen_columns
from ecgjax.analysis.design import Design
from ecgjax.analysis.feature_bank import FeatureBank
from ecgjax.analysis.jax_network import JaxNetwork
from ecgjax.analysis.perturbations.donors import choose_trials
from ecgjax.analysis.perturbations.effects import effects
from ecgjax.analysis.perturbations.excerpts import Excerpts
from ecgjax.analysis.power import POWER_FILE, Power
from ecgjax.analysis.reasons.survey import survey_reasons
from ecgjax.analysis.shortcuts import find_shortcuts
from ecgjax.analysis.statistics import ALPHA
from ecgjax.analysis.study import Study, study
from ecgjax.config.sections import AnalysisSettings
from ecgjax.config.sections.models import CnnSettings
from ecgjax.data.dataset import Dataset
from ecgjax.data.from_tables import dataset_of_arrays
from ecgjax.io.files import write_json
from ecgjax.models import create_model
from ecgjax.models.model import Edit, Tap
from ecgjax.ops.features import FEATURES
from ecgjax.targets import Target

PLANTED_FEATURES = ("F1", "F2", "F3", "F5", "F9")
SEEDS = range(4)
_RIPPLES = {f"a ripple of {mv} mV": mv for mv in (0.02, 0.04, 0.08)}
_FS, _TRAINING, _TEST, _STEPS, _BATCH = 125, 2048, 256, 400, 32
# A feature is unrelated to the planted one if their rank correlation is below this.
_UNRELATED = 0.3
_SETTINGS = AnalysisSettings()
_MODEL = create_model(
    CnnSettings(name="cnn", filters=(8, 8, 8), kernels=(8, 8, 8), pools=(2, 4, 5), dropout=0.0),
    [Target("task", ("0", "1"))],
)
# A test's name, and what it said of the planted thing and of each thing that was not planted.
Outcome = tuple[str, bool, list[bool]]


def run(options: argparse.Namespace) -> None:
    shape = planted((), 1, 0).x.shape
    init = jax.jit(partial(_MODEL.init, x=np.zeros(shape, np.float32)))
    network, bank = JaxNetwork(_apply, init(jax.random.key(0)), init, shape[1:]), FeatureBank.of(_SETTINGS)
    counts: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(4, int))

    heading("planted", "test accuracy", "found, of each seed")
    for tasks, outcomes in ((PLANTED_FEATURES, _of_feature), (PROPERTIES, _of_property), (_RIPPLES, _of_ripple)):
        for task in tasks:
            found: dict[str, int] = defaultdict(int)
            accuracies: list[float] = []
            for seed in SEEDS:
                train = partial(_train, network, init(jax.random.key(seed)), accuracies.append)
                for test, hit, false in outcomes(task, seed, network, bank, train):
                    counts[test] += hit, 1, sum(false), len(false)
                    found[test] += hit
            hits = ", ".join(f"{test} {count}" for test, count in found.items())
            row(FEATURES.get(task, task), f"{min(accuracies):.0%} to {max(accuracies):.0%}", hits)

    heading("test", "finds what was planted", "finds what was not")
    power = {test: Power(*each.tolist()) for test, each in counts.items()}
    for test, each in power.items():
        row(test, f"{each.found} of {each.planted}", f"{each.false} of {each.chances}")
    write_json(POWER_FILE, {test: each._asdict() for test, each in power.items()})


def _of_feature(
    feature: str, seed: int, network: JaxNetwork, bank: FeatureBank, train: Callable[[Examples, Dataset], None]
) -> Iterator[Outcome]:
    """The class says whether the mean of the feature's series is above its median."""
    x, _, patients = _varied(_TRAINING + _TEST, seed)
    means = np.concatenate([bank.means(part[..., 0]) for part in np.split(x, len(x) // _TEST)])
    values = pd.DataFrame(means, columns=bank.names)[list(FEATURES)]
    labels = (values[feature] > values[feature].median()).to_numpy(int)
    unrelated = values.columns[values.corr("spearman")[feature].abs() < _UNRELATED]
    data = _dataset(Examples(x[_TRAINING:], labels[_TRAINING:], patients[_TRAINING:]))
    train(Examples(x[:_TRAINING], labels[:_TRAINING], patients[:_TRAINING]), data)
    found = _studied(network, data, seed, "features", "probes", "ablation", bootstrap=20)
    assert found.scores and found.probes and found.resemblance and found.dependence

    def outcome(test: str, passed: pd.Series) -> Outcome:
        return test, feature in set(passed), [name in set(passed) for name in unrelated]

    table = found.scores.score_correlation
    yield outcome("following", table.loc[table["follows"], "feature"])
    table = found.probes.gains
    yield outcome("probes", table.loc[table["gained"], "target"])

    for test, result in (("learned", found.resemblance.learned), ("search", found.resemblance.search)):
        passed = result.table.loc[result.table["learned"], "feature"]
        yield outcome(f"{test}, any layer", passed)
        # A report speaks of learning only if more pairs pass than in any untrained network.
        yield outcome(test, passed if result.p <= ALPHA else passed[:0])

    # This test names no feature. Its chance of a false finding is with the resemblances given to other filters.
    costs = found.dependence.importance
    shuffled = costs.groupby("layer").sample(frac=1, random_state=seed)["resemblance"].to_numpy()
    true, false = (agreement(table, seed) for table in (costs, costs.assign(resemblance=shuffled)))
    yield "ablation", true[0] > 0 and true[1] <= ALPHA, [false[1] <= ALPHA]


def _of_property(
    name: str, seed: int, network: JaxNetwork, bank: FeatureBank, train: Callable[[Examples, Dataset], None]
) -> Iterator[Outcome]:
    """In training only one property tells the classes apart. In the analysis they differ in all five."""
    data = _dataset(planted(PROPERTIES, _TEST // 2, 100 + seed))
    train(planted({name}, _TRAINING, seed, patients=64, others_vary=True), data)
    scores = _studied(network, data, seed, "shortcuts").scores
    assert scores is not None
    trials = choose_trials(data, _SETTINGS.graft_examples, seed)
    table, _ = effects(network, Excerpts(data), trials, list(PROPERTIES), scores.recognised)
    used = set(table.loc[table["used"], "property"])
    yield "grafts", name in used, [other in used for other in PROPERTIES if other != name]

    # A network finds the reason if it is the first in most of the examples. An untrained one is held to be skilled.
    reasons = survey_reasons(network, Excerpts(data), {"1"}, _SETTINGS.reason_examples, seed).table
    trained, (network.variables,) = network.variables, network.untrained(1, seed)
    untrained = survey_reasons(network, Excerpts(data), {"0", "1"}, _SETTINGS.reason_examples, seed).table
    yield "reasons", (reasons["decides"] & (reasons["wave"] == name)).mean() > 0.5, [untrained["decides"].any()]
    network.variables = trained
    yield from _of_concept(name, seed, network)


def _of_concept(name: str, seed: int, network: JaxNetwork) -> Iterator[Outcome]:
    """The concepts are the five properties, and five columns of noise. The network was taught one of the five.

    The examples' classes are drawn at random, so that no concept is merely the class under another name.
    """
    rng, changed = np.random.default_rng(seed), []
    examples = planted((), 2 * _TEST, 200 + seed, patients=64, others_vary=True, note=changed.append)
    columns = {one: np.array([str(int(one in own)) for own in changed]) for one in PROPERTIES}
    noise = {f"noise {number}": rng.normal(size=len(changed)).astype(str) for number in range(5)}
    data = replace(_dataset(examples), columns=columns | noise)
    found = _studied(network, data, seed, "concepts").concepts
    assert found is not None
    held, used = set(found.table.query("held")["concept"]), set(found.removals.query("used")["concept"])
    yield "concepts", name in held, [one in held for one in noise]
    yield "concept removal", name in used, [one in used for one in PROPERTIES if one != name]


def _of_ripple(
    task: str, seed: int, network: JaxNetwork, bank: FeatureBank, train: Callable[[Examples, Dataset], None]
) -> Iterator[Outcome]:
    """One site has a faint ripple, and most of the ill. In the control, the site does not go with the class."""
    called = []
    for bias in (0.9, 0.5):
        taught, tested = (
            replace(_dataset(examples), columns={"site": sites})
            for examples, sites in (
                with_sites(count, seed + count, bias, _RIPPLES[task]) for count in (_TRAINING, 2 * _TEST)
            )
        )
        train(Examples(taught.inputs(np.arange(len(taught))), taught.labels, taught.patients), tested)
        found = find_shortcuts(network, network.untrained(3, seed), tested, taught, chosen_columns(tested, ()), seed)
        called.append(bool(found.table["shortcut"].any()))
    yield "shortcuts", called[0], called[1:]


def _studied(network: JaxNetwork, data: Dataset, seed: int, *questions: str, **settings: int) -> Study:
    chosen = _SETTINGS.model_copy(update={"questions": questions, **settings})
    return study(network, Design(network, data, chosen, seed))


def _varied(count: int, seed: int) -> Examples:
    """Beats of any gain, polarity, offset and noise, so that the features vary apart from each other."""
    rng, examples = np.random.default_rng(seed), planted(PROPERTIES, count, seed, patients=32)
    gain, offset, noise = rng.uniform([0.5, -0.4, 0], [1.5, 0.4, 0.1], (count, 3)).T[..., None, None]
    x = rng.choice([-1, 1], gain.shape) * gain * examples.x + offset + noise * rng.normal(size=examples.x.shape)
    return examples._replace(x=x.astype(np.float32))


def _dataset(examples: Examples) -> Dataset:
    return dataset_of_arrays({**examples._asdict(), "fs": np.array(_FS)})


def _apply(variables: Any, x: jax.Array, edit: Edit | None = None) -> Any:
    return _MODEL.apply(variables, x, tap=Tap(edit))


def _train(network: JaxNetwork, start: Any, report: Callable[[float], None], examples: Examples, test: Dataset) -> None:
    """One network takes each set of weights in turn, so that it is compiled once."""
    network.variables = _fitted(start, examples.x, examples.labels)
    called = network.all_logits(network.variables, test.inputs(np.arange(len(test)))).argmax(1)
    report((called == test.labels).mean())


@jax.jit
def _fitted(variables: Any, x: jax.Array, labels: jax.Array) -> Any:
    optimizer = optax.adamw(optax.cosine_decay_schedule(1e-2, _STEPS))

    def loss(variables: Any, rows: jax.Array) -> jax.Array:
        return optax.softmax_cross_entropy_with_integer_labels(_apply(variables, x[rows])[0], labels[rows]).mean()

    def step(state: tuple[Any, Any], rows: jax.Array) -> tuple[tuple[Any, Any], None]:
        variables, moments = state
        updates, moments = optimizer.update(jax.grad(loss)(variables, rows), moments, variables)
        return (optax.apply_updates(variables, updates), moments), None

    batches = jax.random.randint(jax.random.key(0), (_STEPS, _BATCH), 0, len(x))
    return jax.lax.scan(step, (variables, optimizer.init(variables)), batches)[0][0]
