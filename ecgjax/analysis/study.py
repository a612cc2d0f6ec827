"""Ask the chosen questions of one network."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from ecgjax.analysis.ablation import ablate, agreement, with_resemblance
from ecgjax.analysis.attribution import attribute, by_wave
from ecgjax.analysis.comparison import Measure
from ecgjax.analysis.concepts.question import Concepts
from ecgjax.analysis.controls import Verdicts, extremes, verdicts
from ecgjax.analysis.design import Design
from ecgjax.analysis.filter_waves import exciting_waves
from ecgjax.analysis.network import Layer, Network
from ecgjax.analysis.perturbations.effects import least_effect
from ecgjax.analysis.perturbations.excerpts import Excerpts
from ecgjax.analysis.perturbations.experiment import Perturbations, perturb
from ecgjax.analysis.probes import Probes
from ecgjax.analysis.quantity import Quantity
from ecgjax.analysis.reasons.survey import Survey, survey_reasons
from ecgjax.analysis.recognition import recognition
from ecgjax.analysis.sampling import by_class
from ecgjax.analysis.score_correlation import score_correlation
from ecgjax.analysis.second_thread import second_thread
from ecgjax.analysis.shortcuts import Shortcuts, find_shortcuts
from ecgjax.analysis.similarity import filter_table
from ecgjax.analysis.top_examples import Overlay, most_exciting, overlays
from ecgjax.config.sections import AnalysisSettings
from ecgjax.config.sections.analysis import Question
from ecgjax.data.dataset import Dataset
from ecgjax.ops.attribution import Attributions
from ecgjax.reading.fiducials import LOWEST_RATE
from ecgjax.terminal import log

T = TypeVar("T")
# In so many examples, the wave that excites each filter is sought.
_MOST_DELINEATED = 128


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


def study(network: Network, design: Design) -> Study:
    """Answer the design's questions for one trained network."""
    data, settings, seed, excerpts = design.data, design.settings, design.seed, design.excerpts
    asked, examples = settings.questions, data.select(design.rows)
    scores = reasons = concepts = dependence = wave_attributions = filter_waves = None
    perturbations = Perturbations([_why_no_edits(network, data)] if "uses" in asked else [])

    with second_thread(network.thread_safe) as other:

        def start(is_wanted: Any, job: Callable[[], T]) -> Callable[[], T | None]:
            return other.start(job) if is_wanted else lambda: None

        get_ablation = start(network.editable and "ablation" in asked, lambda: _ablation(network, design))
        log.info("Measuring the network beside %d untrained ones.", settings.controls)
        measured = design.comparison(network, other)
        get_attributions = start(network.classes and "attribution" in asked, lambda: _attributions(network, design))
        get_resemblance = start(design.correlations, lambda: _resemblance(network, design, measured))
        get_shortcuts = start(network.classes and "shortcuts" in asked, lambda: _shortcuts(network, design))
        get_exciting = other.start(lambda: most_exciting(network, examples))

        # The questions that need waves stay in this thread, since they share the excerpts.
        if design.logits:
            logits, scored = np.stack(measured[design.logits]), data.select(design.logits.rows)
            following = score_correlation(logits, design.feature_means, design.bank.names, scored)
            scores = Scores(recognition(logits, scored), following)
        if scores and excerpts and "uses" in asked:
            log.info("Replacing waves, timing and leads with those of other classes.")
            count, in_millivolts = settings.graft_examples, design.background.in_millivolts
            perturbations = perturb(network, excerpts, scores.recognised, count, seed, in_millivolts)
        if scores and excerpts and "reasons" in asked:
            log.info("Explaining single examples.")
            reasons = survey_reasons(network, excerpts, scores.recognised, settings.reason_examples, seed)
        if question := design.concepts:
            log.info("Removing clinical concepts from the layers.")
            concepts = question.answer(network, measured[question.search] if question.search else [], seed)
        if (waves := _waves(excerpts, design.rows[:_MOST_DELINEATED])) is not None:
            filter_waves = exciting_waves(network, data.select(design.rows[:_MOST_DELINEATED]), waves)

        # From the last job back, so that this thread takes over those that the other has not begun.
        exciting, shortcuts, resemblance = get_exciting(), get_shortcuts(), get_resemblance()
        attributed, ablated = get_attributions(), get_ablation()

    if attributed and (waves := _waves(excerpts, design.attributed)) is not None:
        wave_attributions = by_wave(*attributed, waves, data.select(design.attributed))
    if ablated:
        ablation, costs = ablated
        costs = with_resemblance(costs, resemblance.filters if resemblance else pd.DataFrame())
        dependence = Dependence(ablation, costs, *agreement(costs, seed))
    reaching = set(dependence.importance["layer"]) if dependence else set()
    edited = network.layers if network.editable and "ablation" in asked else []
    return Study(
        settings=settings,
        quantity=network.quantity,
        in_millivolts=design.background.in_millivolts,
        layers=network.layers,
        examples=examples,
        exciting=exciting,
        scores=scores,
        perturbations=perturbations,
        reasons=reasons,
        concepts=concepts,
        shortcuts=shortcuts,
        resemblance=resemblance,
        probes=design.probing.tables(measured[design.probing]) if design.probing else None,
        dependence=dependence,
        attributions=attributed[0] if attributed else None,
        wave_attributions=wave_attributions,
        filter_waves=filter_waves,
        unreached=[layer.name for layer in edited if layer.number not in reaching],
    )


def _resemblance(network: Network, design: Design, measured: Mapping[Measure[Any], list[Any]]) -> Resemblance:
    assert design.correlations is not None
    found, data = design.correlations.by_layer(measured[design.correlations]), design.data.select(design.rows)
    filters = filter_table(network, design.bank, data, found, design.settings.bootstrap)
    active = filters[filters["searched"] & ~filters["silent"]].dropna(subset="rho")
    best = active.loc[active["rho"].abs().groupby([active["layer"], active["filter"]]).idxmax()]
    return Resemblance(
        filters=filters,
        extremes=extremes(found, filters),
        learned=verdicts(found, filters, searched=False),
        search=verdicts(found, filters, searched=True),
        best=best,
        overlays=overlays(network, design.bank, data, best),
    )


def _shortcuts(network: Network, design: Design) -> Shortcuts:
    data, columns = design.data.select(design.distinct), [one for one in design.columns if one.has_groups]
    return find_shortcuts(network, design.untrained, data, design.background.training, columns, design.seed)


def _ablation(network: Network, design: Design) -> tuple[pd.DataFrame, pd.DataFrame] | None:
    log.info("Ablating %d filters.", sum(layer.filters for layer in network.layers))
    return ablate(network, design.data.select(by_class(design.data, design.settings.ablation_examples, design.seed)))


def _attributions(network: Network, design: Design) -> tuple[Attributions, np.ndarray]:
    """Attribute some examples, with the trained network and with the untrained ones."""
    log.info("Integrating gradients.")
    chosen, steps = design.data.select(design.attributed), design.settings.attribution_steps
    return attribute(network, network.variables, chosen, np.arange(len(chosen)), steps), design.untrained_attributions


def _waves(excerpts: Excerpts | None, rows: np.ndarray) -> np.ndarray | None:
    """Number the wave of each sample, as `[rows, time]`. None unless most of these examples have a beat."""
    delineated = excerpts.of(rows) if excerpts else []
    if sum(len(each.fiducials) > 0 for each in delineated) < len(rows) / 2:
        return None
    return np.stack([each.wave_numbers() for each in delineated])


def _why_no_edits(network: Network, data: Dataset) -> str:
    if not network.classes:
        return "No wave was replaced, since the model returns no logits."
    if data.spec.fs is None:
        return "No wave was replaced, since finding the waves needs the sampling rate. Give it as fs, or as data.fs."
    return f"No wave was replaced, since finding the waves needs a sampling rate of at least {LOWEST_RATE} Hz."
