"""The question about concepts, from the examples to both tables."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from ecgjax.analysis.columns import Column
from ecgjax.analysis.concepts.catalogue import Concept, catalogue
from ecgjax.analysis.concepts.removal import remove_concepts
from ecgjax.analysis.concepts.search import in_halves, search_concepts
from ecgjax.analysis.network import Network
from ecgjax.analysis.perturbations.excerpt import Excerpt
from ecgjax.data.dataset import Dataset


@dataclass(frozen=True, eq=False)
class Concepts:
    """`table` has a row for each layer and each concept that was `sought`, and `removals` one for each concept.

    The concepts that are `untested` have too few patients, or do not vary.
    """

    sought: dict[str, Concept]
    untested: list[Concept]
    table: pd.DataFrame
    removals: pd.DataFrame


def find_concepts(
    network: Network,
    controls: Sequence[Any],
    data: Dataset,
    excerpts: Sequence[Excerpt],
    columns: Sequence[Column],
    seed: int,
) -> Concepts:
    """`excerpts` are those of the examples, if their waves can be found."""
    every = catalogue(data, excerpts, columns)
    halves = in_halves(every, data.example_patients)
    table = search_concepts(network, controls, data, halves, of_beats=any(one.own is not None for one in excerpts))
    sought = {concept.name: concept for concept in halves.concepts}
    untested = [concept for concept in every if concept.name not in sought]
    return Concepts(sought, untested, table, remove_concepts(network, data, halves, table, seed))
