"""Was it learned? A layer's best filter against the best of each untrained network."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ecgjax.analysis.network import Layer
from ecgjax.analysis.similarity import Similarity, best_of_filters, eligible, median_defined
from ecgjax.analysis.statistics import ALPHA, p_of_largest
from ecgjax.ops.features import FEATURES


@dataclass(frozen=True, eq=False)
class Verdicts:
    """`table` has a row for each layer and feature.

    The rows are far from independent, so `untrained_counts` has how many pass for each untrained network,
    when that network is tested against all the others. `p` places the trained network's count among those.
    """

    table: pd.DataFrame
    by_chance: float
    untrained_counts: np.ndarray
    # By the layer's number: the p of its mean over the features, which allows for the other layers.
    p_by_layer: dict[int, float]

    @property
    def count(self) -> int:
        return int(self.table["learned"].sum())

    @property
    def p(self) -> float:
        return float(1 + (self.untrained_counts >= self.count).sum()) / (1 + len(self.untrained_counts))


def verdicts(found: dict[Layer, Similarity], filters: pd.DataFrame, searched: bool) -> Verdicts:
    """Test the 15 classic features, or the search's matches. p is the fraction of all networks that score as high."""
    matches = slice(len(FEATURES), None) if searched else slice(len(FEATURES))
    best = np.concatenate([best_of_filters(similarity)[:, matches] for similarity in found.values()], 1)
    score = np.nan_to_num(best, nan=-1)
    p = (score[None] >= score[:, None]).mean(1)

    rows = filters[filters["searched"] == searched]
    strength = rows["rho"].abs().where(~rows["silent"]).fillna(-1)
    winners = strength.groupby([rows["layer"], rows["feature"]], sort=False).idxmax()
    table = rows.loc[winners.to_numpy()].astype({"filter": "Int64"}).reset_index(drop=True)
    table.loc[np.isnan(best[0]), ["filter", "rho", "rho_low", "rho_high"]] = np.nan
    table = table.assign(untrained_max=np.fmax.reduce(best[1:]), p=p[0], learned=p[0] <= ALPHA)
    first = ["layer", "feature", "filter", "rho", "rho_low", "rho_high", "untrained", "untrained_max", "p", "learned"]
    chance = len(table) * np.floor(ALPHA * len(best) + 1e-9) / len(best)
    by_layer = p_of_largest(np.nan_to_num(best).reshape(len(best), len(found), -1).mean(2))
    p_by_layer = {layer.number: float(own) for layer, own in zip(found, by_layer, strict=True)}
    return Verdicts(table[[*first, "name", "lead", "width", "lag"]], chance, (p[1:] <= ALPHA).sum(1), p_by_layer)


def extremes(found: dict[Layer, Similarity], filters: pd.DataFrame) -> pd.DataFrame:
    """Table II of Ferretti et al.: each feature's highest and lowest rho, with the untrained networks' median."""
    rho = np.concatenate([eligible(similarity)[1:, :, : len(FEATURES)] for similarity in found.values()], 1)
    untrained = {"max": median_defined(np.fmax.reduce(rho, 1)), "min": median_defined(np.fmin.reduce(rho, 1))}
    candidates = filters[~filters["searched"] & ~filters["silent"]].dropna(subset="rho")
    rows = []
    for position, feature in enumerate(FEATURES):
        ranked = candidates[candidates["feature"] == feature].sort_values("rho")
        for extreme, end in (("max", -1), ("min", 0)):
            winner = ranked.iloc[end].to_dict() if len(ranked) else {"feature": feature}
            rows.append({**winner, "extreme": extreme, "untrained": untrained[extreme][position]})
    return pd.DataFrame(
        rows, columns=["feature", "extreme", "layer", "filter", "rho", "rho_low", "rho_high", "untrained"]
    )
