"""The design of an analysis: its examples, its untrained networks, and all else that needs no trained weights."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ecgjax.analysis.attribution import untrained_values
from ecgjax.analysis.columns import chosen_columns
from ecgjax.analysis.comparison import Comparison, Measure
from ecgjax.analysis.concepts.question import ConceptQuestion
from ecgjax.analysis.feature_bank import Feature, FeatureBank
from ecgjax.analysis.network import Network
from ecgjax.analysis.perturbations.excerpts import Excerpts
from ecgjax.analysis.probes import Probing
from ecgjax.analysis.recognition import Logits
from ecgjax.analysis.sampling import at_random, by_class, of_distinct_records
from ecgjax.analysis.score_correlation import feature_means
from ecgjax.analysis.similarity import Correlations, bank_batch_size
from ecgjax.config.sections import AnalysisSettings
from ecgjax.data.dataset import Dataset
from ecgjax.reading.fiducials import LOWEST_RATE

# The logits of all networks are compared on so many examples at least, and on so many for each class.
_FEWEST_SCORED, _SCORED_PER_CLASS = 256, 32


@dataclass(frozen=True, eq=False)
class Background:
    """What a run knows beyond its test examples: its `training` examples, their unit, and the columns to leave out."""

    training: Dataset | None = None
    in_millivolts: bool = False
    omitted_columns: Sequence[str] = ()


class Design:
    """Runs of one config and one split share a design, so only the first pays for the untrained networks.

    `network` gives the architecture alone. A question's measure is None if it is not asked, or cannot be had.
    """

    def __init__(
        self,
        network: Network,
        data: Dataset,
        settings: AnalysisSettings,
        seed: int,
        features: Mapping[str, Feature] | None = None,
        background: Background | None = None,
    ) -> None:
        self._network, self.data, self.settings, self.seed = network, data, settings, seed
        self.background = background or Background()
        self.columns = chosen_columns(data, settings.columns, self.background.omitted_columns)
        self.bank, self.untrained = FeatureBank.of(settings, features), network.untrained(settings.controls, seed)
        self.excerpts = Excerpts(data) if (data.spec.fs or 0) >= LOWEST_RATE else None
        # The rows in which filters are correlated and shown, concepts and shortcuts sought, and gradients integrated.
        self.rows = at_random(data, settings.examples, seed)
        self.distinct = of_distinct_records(data, settings.concept_examples, seed)
        self.attributed = by_class(data, settings.attribution_examples, seed)
        scored = by_class(data, max(_FEWEST_SCORED, _SCORED_PER_CLASS * len(data.classes)), seed)
        self.logits = Logits(scored) if network.classes else None
        can_correlate = "features" in settings.questions and any(layer.has_time for layer in network.layers)
        self.correlations = Correlations(network, self.bank, data, self.rows) if can_correlate else None

    @cached_property
    def probing(self) -> Probing | None:
        if "probes" not in self.settings.questions:
            return None
        return Probing(self._network, self.data, at_random(self.data, self.settings.probe_examples, self.seed))

    @cached_property
    def concepts(self) -> ConceptQuestion | None:
        if "concepts" not in self.settings.questions:
            return None
        delineated = self.excerpts.of(self.distinct) if self.excerpts else []
        return ConceptQuestion(self.data, self.distinct, delineated, self.columns)

    @cached_property
    def comparison(self) -> Comparison:
        search = self.concepts.search if self.concepts else None
        # The rows of the correlations come first, so that this costliest measure gets full batches.
        measures: list[Measure[Any] | None] = [self.correlations, self.probing, self.logits, search]
        return Comparison(self.data, self.untrained, [measure for measure in measures if measure])

    @cached_property
    def feature_means(self) -> np.ndarray:
        """The features of the examples whose `logits` are compared."""
        assert self.logits is not None
        size = bank_batch_size(self._network, self.bank, self.data)
        return feature_means(self.bank, self.data.select(self.logits.rows), size)

    @cached_property
    def untrained_attributions(self) -> np.ndarray:
        chosen = self.data.select(self.attributed)
        return untrained_values(self._network, self.untrained, chosen, self.settings.attribution_steps)
