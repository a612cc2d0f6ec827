"""The question about concepts, from the examples to both tables."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ecgjax.analysis.columns import Column
from ecgjax.analysis.concepts.catalogue import Concept, catalogue
from ecgjax.analysis.concepts.removal import remove_concepts
from ecgjax.analysis.concepts.search import CONCEPT_COLUMNS, ConceptScores, ConceptSearch, concept_table, in_halves
from ecgjax.analysis.network import Network
from ecgjax.data.dataset import Dataset
from ecgjax.editing.excerpt import Excerpt


@dataclass(frozen=True, eq=False)
class Concepts:
    """`table` has a row for each layer and each concept that was `sought`, and `removals` one for each concept.

    The concepts that are `untested` have too few patients, or do not vary.
    """

    sought: dict[str, Concept]
    untested: list[Concept]
    table: pd.DataFrame
    removals: pd.DataFrame


class ConceptQuestion:
    """The concepts of some `rows` of the data. `excerpts` are those of the rows, if their waves can be found."""

    def __init__(self, data: Dataset, rows: np.ndarray, excerpts: Sequence[Excerpt], columns: Sequence[Column]) -> None:
        self._data = data.select(rows)
        self._every = catalogue(self._data, excerpts, columns)
        self._halves = in_halves(self._every, self._data.example_patients)
        of_beats = any(one.own is not None for one in excerpts)
        # What every network must be measured by. None if no concept has enough patients.
        self.search = ConceptSearch(rows, self._halves, of_beats) if self._halves.concepts else None

    def answer(self, network: Network, results: Sequence[ConceptScores], seed: int) -> Concepts:
        """Test the `results` of the search, and remove each concept that can be decoded from the trained network."""
        table = concept_table(network, self.search, results) if self.search else pd.DataFrame(columns=CONCEPT_COLUMNS)
        sought = {concept.name: concept for concept in self._halves.concepts}
        untested = [concept for concept in self._every if concept.name not in sought]
        return Concepts(sought, untested, table, remove_concepts(network, self._data, self._halves, table, seed))
