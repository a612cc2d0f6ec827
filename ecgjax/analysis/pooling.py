"""Pool the claims of several runs that differ only in their seed."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import stats

EFFECT = ["effect", "effect_low", "effect_high"]


def pooled(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Join each run's claims into one row for each `claim`, with its mean effect over the `runs` that tested it.

    A run's table has `holds`, and the effect with a 95% interval over patients. The pooled interval adds the seeds'
    error, by Student's t, to the patients' error, in quadrature and on each side by itself (Zou and Donner's MOVER).
    The patients' error is not divided by the number of runs, since the runs may share their patients.
    """
    rows = pd.concat(tables, ignore_index=True).astype({"holds": bool, **dict.fromkeys(EFFECT, float)})
    rows = rows.dropna(subset="effect").assign(
        below=rows["effect"] - rows["effect_low"], above=rows["effect_high"] - rows["effect"]
    )
    claims = rows.groupby("claim", sort=False)
    runs, mean = claims.size(), claims[["effect", "below", "above"]].mean()
    of_seeds = (stats.t.ppf(0.975, runs - 1) * claims["effect"].sem()).fillna(0)
    about = claims.first().drop(columns=["holds", "below", "above"])
    return about.assign(
        runs=runs,
        runs_holding=claims["holds"].sum(),
        effect=mean["effect"],
        effect_low=mean["effect"] - np.hypot(mean["below"], of_seeds),
        effect_high=mean["effect"] + np.hypot(mean["above"], of_seeds),
    ).reset_index()
