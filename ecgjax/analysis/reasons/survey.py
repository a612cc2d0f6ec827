"""The first reasons for many examples of each class."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd

from ecgjax.analysis.network import Network, class_probabilities
from ecgjax.analysis.perturbations.donors import spread_over_patients
from ecgjax.analysis.perturbations.excerpts import Excerpts
from ecgjax.analysis.reasons.averaging import FEWEST_AVERAGED, average_beats
from ecgjax.analysis.reasons.search import REASON_COLUMNS, Reasons, find_reasons
from ecgjax.analysis.second_thread import stop_if_given_up
from ecgjax.evaluation.metrics import decide, indicators
from ecgjax.terminal import progress

_COLUMNS = ["record", "sample", *REASON_COLUMNS]
# One example has only a few edits, which would leave a larger batch mostly empty.
_BATCH = 8


@dataclass(frozen=True, eq=False)
class Typical:
    """A class's typical explanation.

    Of the examples that were `tried`, `count` have their first reason in the wave of this `example`.

    So many are `alike` in that they have its very edit. The commonest outcome may also be that no wave decides.
    """

    example: Reasons
    count: int
    alike: int
    tried: int


@dataclass(frozen=True, eq=False)
class Survey:
    """`table` has each example's first trial. `limit` says why there are none."""

    limit: str | None = None
    table: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=_COLUMNS))
    typical: list[Typical] = field(default_factory=list)


def survey_reasons(network: Network, excerpts: Excerpts, recognised: set[str], count: int, seed: int) -> Survey:
    """Explain up to `count` rightly called examples of each class that is `recognised`."""
    data, rng = excerpts.data, np.random.default_rng(seed)
    if data.spec.windowing.extra_numbers:
        return Survey("No example is explained here, since this model needs the whole recording. Use ecgjax explain.")

    def probabilities(x: np.ndarray) -> np.ndarray:
        return class_probabilities(network.all_logits(network.variables, x, _BATCH), data.multilabel)

    def score(row: int, signals: Sequence[np.ndarray]) -> np.ndarray:
        return probabilities(excerpts.inputs(np.full(len(signals), row), signals))

    if not (references := average_beats(excerpts, lambda rows: probabilities(data.inputs(rows)), seed)):
        return Survey(
            f"No example is explained, since that needs the beats of {FEWEST_AVERAGED} patients of one class."
        )
    member, rows, typical = indicators(data.labels, len(data.classes)), [], []
    with progress("explaining", len(recognised)) as advance:
        for number, label in ((number, label) for number, label in enumerate(data.classes) if label in recognised):
            tried = spread_over_patients(np.flatnonzero(member[:, number]), data, rng)[: 4 * count]
            calls = decide(probabilities(data.inputs(tried)), data.multilabel, network.thresholds)
            tried, found = tried[indicators(calls, len(data.classes))[:, number]][:count], []
            for row, excerpt in zip(tried, excerpts.of(tried), strict=True):
                stop_if_given_up()
                (reasons,) = find_reasons(excerpt, references, partial(score, row), data.classes, [label])
                if reasons.trials:
                    place = {"record": data.example_records[row], "sample": data.index["sample"][row]}
                    rows.append(place | reasons.rows()[0])
                    found.append(replace(reasons, trials=reasons.trials[:1]))
            typical += [_typical(found)] if found else []
            advance(1)
    return Survey(None, pd.DataFrame(rows, columns=_COLUMNS), typical)


def _typical(found: list[Reasons]) -> Typical:
    """Count the first reasons by wave, whatever their leads or kind of edit, and pick an example of the commonest.

    The example has the commonest edit of that wave, and the median effect.
    """
    wave, count = Counter(one.first and one.first.edit.wave for one in found).most_common(1)[0]
    by_edit = defaultdict(list)
    for one in (one for one in found if (one.first and one.first.edit.wave) == wave):
        by_edit[one.first and (one.first.edit.kind, one.first.edit.leads)].append(one)
    alike = max(by_edit.values(), key=len)
    alike.sort(key=lambda one: one.trials[0].effect)
    return Typical(alike[len(alike) // 2], count, len(alike), len(found))
