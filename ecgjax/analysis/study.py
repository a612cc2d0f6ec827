"""Ask the chosen questions of one network."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from ecgjax.analysis.ablation import ablate, agreement, with_resemblance
from ecgjax.analysis.attribution import attribute, by_wave, untrained_values
from ecgjax.analysis.columns import Column, chosen_columns
from ecgjax.analysis.concepts.question import Concepts, find_concepts
from ecgjax.analysis.controls import Verdicts, extremes, verdicts
from ecgjax.analysis.feature_bank import Feature, FeatureBank
from ecgjax.analysis.filter_waves import exciting_waves
from ecgjax.analysis.network import Layer, Network
from ecgjax.analysis.perturbations.effects import least_effect
from ecgjax.analysis.perturbations.excerpts import Excerpts
from ecgjax.analysis.perturbations.experiment import Perturbations, perturb
from ecgjax.analysis.perturbations.fiducials import LOWEST_RATE
from ecgjax.analysis.probes import Probes, probe_layers
from ecgjax.analysis.quantity import Quantity
from ecgjax.analysis.reasons.survey import Survey, survey_reasons
from ecgjax.analysis.recognition import recognition
from ecgjax.analysis.sampling import at_random, batches, by_class, of_distinct_records
from ecgjax.analysis.score_correlation import score_correlation
from ecgjax.analysis.second_thread import second_thread
from ecgjax.analysis.shortcuts import Shortcuts, find_shortcuts
from ecgjax.analysis.similarity import filter_table, similarities
from ecgjax.analysis.top_examples import Overlay, most_exciting, overlays
from ecgjax.config.sections import AnalysisSettings
from ecgjax.config.sections.analysis import Question
from ecgjax.data.dataset import Dataset
from ecgjax.ops.attribution import Attributions
from ecgjax.terminal import log

T = TypeVar("T")
# The examples on which the scores of all networks are compared, and those in which the filters' waves are sought.
_FEWEST_SCORED, _SCORED_PER_CLASS, _MOST_DELINEATED = 256, 32, 128


@dataclass(frozen=True, eq=False)
class Resemblance:
    """What the filters resemble. `best` is the row of `filters` that is each filter's best match."""

    filters: pd.DataFrame
    extremes: pd.DataFrame
    learned: Verdicts
    search: Verdicts
    best: pd.DataFrame
    overlays: dict[int, Overlay]


@dataclass(frozen=True, eq=False)
class Dependence:
    """What each filter costs to lose, and how that goes with its resemblance."""

    ablation: pd.DataFrame
    importance: pd.DataFrame
    correlation: float
    p: float


@dataclass(frozen=True, eq=False)
class Scores:
    """What the logits say by themselves: which classes are recognised, and which features they follow."""

    recognition: pd.DataFrame
    score_correlation: pd.DataFrame

    @property
    def recognised(self) -> set[str]:
        return set(self.recognition.loc[self.recognition["recognised"], "class"])


@dataclass(frozen=True, eq=False)
class Study:
    """A part is None if it was not asked for, or cannot be had: without a time axis, `edit`, logits or waves."""

    settings: AnalysisSettings
    layers: list[Layer]
    examples: Dataset
    exciting: list[tuple[np.ndarray, np.ndarray]] = field(repr=False)
    scores: Scores | None
    perturbations: Perturbations
    reasons: Survey | None
    concepts: Concepts | None
    shortcuts: Shortcuts | None
    resemblance: Resemblance | None
    probes: Probes | None
    dependence: Dependence | None
    attributions: Attributions | None
    wave_attributions: pd.DataFrame | None
    filter_waves: pd.DataFrame | None
    # The layers that were edited without any effect on the logits.
    unreached: list[str]
    quantity: Quantity | None = None
    in_millivolts: bool = False

    @property
    def least_effect(self) -> float:
        return least_effect(self.quantity)

    def asked(self, question: Question) -> bool:
        return question in self.settings.questions


@dataclass(frozen=True, eq=False)
class Background:
    """What a run knows beyond its test examples: its `training` examples, their unit, and the columns to leave out."""

    training: Dataset | None = None
    in_millivolts: bool = False
    omitted_columns: Sequence[str] = ()


def study(
    network: Network,
    data: Dataset,
    settings: AnalysisSettings,
    seed: int,
    features: Mapping[str, Feature] | None,
    background: Background,
) -> Study:
    asked, columns = settings.questions, chosen_columns(data, settings.columns, background.omitted_columns)
    bank, controls = FeatureBank(settings, features), network.untrained(settings.controls, seed)
    rows, distinct = (
        at_random(data, settings.examples, seed),
        of_distinct_records(data, settings.concept_examples, seed),
    )
    examples, excerpts = data.select(rows), Excerpts(data) if (data.spec.fs or 0) >= LOWEST_RATE else None
    scores = reasons = concepts = dependence = attributions = wave_attributions = filter_waves = None
    perturbations = Perturbations([_why_no_grafts(network, data)] if "uses" in asked else [])

    with second_thread(network.thread_safe) as other:

        def start(question: Question, job: Callable[[], T]) -> Callable[[], T | None]:
            return other.start(job) if question in asked else lambda: None

        get_resemblance = start(
            "features", lambda: _resemblance(network, controls, bank, examples, settings.bootstrap, seed)
        )
        get_exciting = other.start(lambda: most_exciting(network, examples))
        get_probes = start("probes", lambda: _probes(network, controls, data, settings.probe_examples, seed))
        get_ablation = start("ablation", lambda: _ablation(network, data, settings.ablation_examples, seed))
        get_shortcuts = start(
            "shortcuts", lambda: _shortcuts(network, controls, data.select(distinct), background, columns, seed)
        )

        # The questions that need waves stay in this thread, since they share the excerpts.
        if network.classes:
            count = max(_FEWEST_SCORED, _SCORED_PER_CLASS * len(data.classes))
            scores = compare_scores(network, controls, bank, data.select(by_class(data, count, seed)))
        if scores and excerpts and "uses" in asked:
            log.info("Grafting waves, timing and leads between classes.")
            count = settings.graft_examples
            perturbations = perturb(network, excerpts, scores.recognised, count, seed, background.in_millivolts)
        if scores and excerpts and "reasons" in asked:
            log.info("Explaining single examples.")
            reasons = survey_reasons(network, excerpts, scores.recognised, settings.reason_examples, seed)
        if "concepts" in asked:
            log.info("Seeking clinical concepts in %d examples.", len(distinct))
            delineated = excerpts.of(distinct) if excerpts else []
            concepts = find_concepts(network, controls, data.select(distinct), delineated, columns, seed)
        if (waves := _waves(excerpts, rows[:_MOST_DELINEATED])) is not None:
            filter_waves = exciting_waves(network, data.select(rows[:_MOST_DELINEATED]), waves)
        if network.classes and "attribution" in asked:
            attributions, wave_attributions = _attributions(network, controls, data, excerpts, settings, seed)

        # From the last job back, so that this thread takes over those that the other has not begun.
        shortcuts, ablated, probes = get_shortcuts(), get_ablation(), get_probes()
        exciting, resemblance = get_exciting(), get_resemblance()

    if ablated:
        ablation, costs = ablated
        costs = with_resemblance(costs, resemblance.filters if resemblance else pd.DataFrame())
        dependence = Dependence(ablation, costs, *agreement(costs, seed))
    reaching, edited = (
        set(dependence.importance["layer"]) if dependence else set(),
        network.editable and "ablation" in asked,
    )
    return Study(
        settings=settings,
        quantity=network.quantity,
        in_millivolts=background.in_millivolts,
        layers=network.layers,
        examples=examples,
        exciting=exciting,
        scores=scores,
        perturbations=perturbations,
        reasons=reasons,
        concepts=concepts,
        shortcuts=shortcuts,
        resemblance=resemblance,
        probes=probes,
        dependence=dependence,
        attributions=attributions,
        wave_attributions=wave_attributions,
        filter_waves=filter_waves,
        unreached=[layer.name for layer in network.layers if edited and layer.number not in reaching],
    )


def compare_scores(network: Network, controls: Sequence[Any], bank: FeatureBank, data: Dataset) -> Scores:
    by_batch = [
        [network.all_logits(variables, x[real]) for variables in (network.variables, *controls)]
        for x, _, real in batches(data, network.forward_batch_size)
    ]
    logits = np.concatenate(by_batch, 1)
    return Scores(recognition(logits, data), score_correlation(logits, bank, data))


def _resemblance(
    network: Network, controls: Sequence[Any], bank: FeatureBank, data: Dataset, draws: int, seed: int
) -> Resemblance | None:
    log.info("Correlating on %d held-out examples, against %d untrained networks.", len(data), len(controls))
    if not (found := similarities(network, controls, bank, data)):
        return None
    filters = filter_table(network, bank, data, found, draws, seed)
    active = filters[filters["searched"] & ~filters["silent"]].dropna(subset="rho")
    best = active.loc[active["rho"].abs().groupby([active["layer"], active["filter"]]).idxmax()]
    return Resemblance(
        filters=filters,
        extremes=extremes(found, filters),
        learned=verdicts(found, filters, searched=False),
        search=verdicts(found, filters, searched=True),
        best=best,
        overlays=overlays(network, bank, data, best),
    )


def _shortcuts(
    network: Network, controls: Sequence[Any], data: Dataset, background: Background, columns: list[Column], seed: int
) -> Shortcuts | None:
    if not network.classes:
        return None
    return find_shortcuts(
        network, controls, data, background.training, [one for one in columns if one.has_groups], seed
    )


def _probes(network: Network, controls: Sequence[Any], data: Dataset, count: int, seed: int) -> Probes:
    log.info("Probing %d layers.", len(network.layers))
    return probe_layers(network, controls, data.select(at_random(data, count, seed)))


def _ablation(network: Network, data: Dataset, count: int, seed: int) -> tuple[pd.DataFrame, pd.DataFrame] | None:
    if not network.editable:
        return None
    log.info("Ablating %d filters.", sum(layer.filters for layer in network.layers))
    return ablate(network, data.select(by_class(data, count, seed)))


def _attributions(
    network: Network,
    controls: Sequence[Any],
    data: Dataset,
    excerpts: Excerpts | None,
    settings: AnalysisSettings,
    seed: int,
) -> tuple[Attributions, pd.DataFrame | None]:
    """The attributions, and their sums by wave if the waves can be found."""
    log.info("Integrating gradients.")
    rows, steps = by_class(data, settings.attribution_examples, seed), settings.attribution_steps
    chosen = data.select(rows)
    found = attribute(network, network.variables, chosen, np.arange(len(rows)), steps)
    if (waves := _waves(excerpts, rows)) is None:
        return found, None
    return found, by_wave(found, untrained_values(network, controls, chosen, steps), waves, chosen)


def _waves(excerpts: Excerpts | None, rows: np.ndarray) -> np.ndarray | None:
    """`[rows, time]` of wave numbers, if most of these examples have a beat."""
    delineated = excerpts.of(rows) if excerpts else []
    if sum(len(each.fiducials) > 0 for each in delineated) < len(rows) / 2:
        return None
    return np.stack([each.wave_numbers() for each in delineated])


def _why_no_grafts(network: Network, data: Dataset) -> str:
    if not network.classes:
        return "Nothing was grafted, since the model returns no logits."
    if data.spec.fs is None:
        return "Nothing was grafted, since finding the waves needs the sampling rate. Give it as fs, or as data.fs."
    return f"Nothing was grafted, since finding the waves needs a sampling rate of at least {LOWEST_RATE} Hz."
