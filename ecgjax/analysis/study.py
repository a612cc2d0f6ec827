"""Ask all five questions of one network."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ecgjax.analysis.ablation import ablate, agreement, importance
from ecgjax.analysis.controls import Verdicts, extremes, verdicts
from ecgjax.analysis.examples import Overlay, most_exciting, overlays
from ecgjax.analysis.feature_bank import Bank, Feature
from ecgjax.analysis.network import Layer, Network
from ecgjax.analysis.probes import probe_layers
from ecgjax.analysis.sampling import at_random, by_class
from ecgjax.analysis.similarity import filter_table, similarities
from ecgjax.evaluation.metrics import indicators
from ecgjax.examples.dataset import Dataset
from ecgjax.ops.attribution import Attributions, integrated_gradients
from ecgjax.settings import AnalysisSettings
from ecgjax.terminal import log

PROBE_CONTROLS = 3


@dataclass(frozen=True, eq=False)
class Resemblance:
    """Questions 1 and 2. `best` is the row of `filters` that is each filter's best match."""

    filters: pd.DataFrame
    extremes: pd.DataFrame
    learned: Verdicts
    search: Verdicts
    best: pd.DataFrame
    overlays: dict[int, Overlay]


@dataclass(frozen=True, eq=False)
class Dependence:
    """Question 4."""

    ablation: pd.DataFrame
    importance: pd.DataFrame
    correlation: float
    p: float


@dataclass(frozen=True, eq=False)
class Study:
    """A part is None where the network cannot answer it: without a time axis, an `edit` hook or logits."""

    settings: AnalysisSettings
    layers: list[Layer]
    examples: Dataset
    exciting: list[tuple[np.ndarray, np.ndarray]] = field(repr=False)
    resemblance: Resemblance | None
    probes: pd.DataFrame
    cka: pd.DataFrame
    dependence: Dependence | None
    attributions: Attributions | None


def study(
    network: Network,
    data: Dataset,
    settings: AnalysisSettings,
    seed: int,
    features: Mapping[str, Feature] | None,
) -> Study:
    bank, examples = Bank(settings, features), at_random(data, settings.examples, seed)
    controls = network.untrained(settings.controls, seed)
    resemblance = dependence = attributions = None

    log.info("Correlating on %d held-out examples, against %d untrained networks.", len(examples), len(controls))
    if found := similarities(network, controls, bank, examples):
        filters = filter_table(network, bank, examples, found, settings.bootstrap, seed)
        active = filters[filters["searched"] & ~filters["silent"]].dropna(subset="rho")
        best = active.loc[active["rho"].abs().groupby([active["layer"], active["filter"]]).idxmax()]
        tests = verdicts(found, filters, searched=False), verdicts(found, filters, searched=True)
        resemblance = Resemblance(
            filters, extremes(found, filters), *tests, best, overlays(network, bank, examples, best)
        )

    log.info("Probing %d layers.", len(network.layers))
    probes = probe_layers(network, controls[:PROBE_CONTROLS], at_random(data, settings.probe_examples, seed))

    if network.editable:
        log.info("Ablating %d filters.", sum(layer.filters for layer in network.layers))
        ablation = ablate(network, by_class(data, settings.ablation_examples, seed))
        costs = importance(ablation, resemblance.filters if resemblance else pd.DataFrame())
        dependence = Dependence(ablation, costs, *agreement(costs, seed))

    if network.classes:
        log.info("Integrating gradients.")
        attributions = _attribute(network, by_class(data, settings.attribution_examples, seed), settings)
    return Study(
        settings,
        network.layers,
        examples,
        most_exciting(network, examples),
        resemblance,
        *probes,
        dependence,
        attributions,
    )


def _attribute(network: Network, data: Dataset, settings: AnalysisSettings) -> Attributions:
    """Each example's true class, or the rarest of several, against a baseline of zeros."""
    member = indicators(data.labels, len(data.classes))
    x, targets = data.inputs(np.arange(len(data))), (member / (1 + member.sum(0))).argmax(1)
    return integrated_gradients(
        lambda variables, x: network.forward(variables, x)[0],
        network.variables,
        x,
        targets,
        np.zeros_like(x[0]),
        settings.attribution_steps,
        data.multilabel,
    )
