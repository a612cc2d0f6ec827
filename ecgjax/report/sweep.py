"""The page of a sweep: the mean and spread of each combination of settings."""

import numpy as np
import pandas as pd
from markupsafe import Markup
from matplotlib.figure import Figure

from ecgjax.evaluation.significance import lead_of_best
from ecgjax.formatting import p_is
from ecgjax.report.page import render
from ecgjax.report.svg import svg

_TITLES = {
    "loss": "loss",
    "accuracy": "accuracy",
    "macro_f1": "macro F1",
    "macro_auc": "macro AUC",
    "mae": "mean absolute error",
    "r2": "R²",
}
_MOST_LINES = 16


def sweep_page(
    name: str,
    summary: pd.DataFrame,
    runs: pd.DataFrame,
    keys: list[str],
    ranked_by: str,
    planned: int,
    figure: Markup | None,
) -> str:
    """Render a sweep's page.

    `summary` has a row for each combination, the best first, indexed by its order in the sweep.
    """
    shown = dict.fromkeys(
        [
            ranked_by,
            *(
                f"{split}_{score}"
                for split in ("validation", "test")
                for score in ("accuracy", "macro_f1", "mae", "r2")
            ),
        ]
    )
    columns = {score: _title(score) for score in shown if score in summary}
    return render(
        "sweep.html",
        name=name,
        keys=keys,
        rows=summary.to_dict("records"),
        columns=columns,
        ranked_by=ranked_by,
        finished=len(runs),
        planned=planned,
        failed=runs.loc[runs["error"] != "", "run"].tolist(),
        protocols=sorted(set(runs.get("protocol", pd.Series()).dropna())),
        overlaps=sorted(set(runs.get("overlap", pd.Series()).dropna()) - {""}),
        verdict=verdict(summary, keys, ranked_by),
        figure=figure,
    )


def sweep_figure(summary: pd.DataFrame, keys: list[str], ranked_by: str) -> Markup | None:
    drawn = [score for score in (ranked_by, ranked_by.replace("validation", "test")) if score in summary]
    return _means(summary.sort_index(), keys, drawn) if keys else None


def verdict(summary: pd.DataFrame, keys: list[str], ranked_by: str) -> str:
    """Whether the first combination's lead is real. Empty where there is no second."""
    scored = summary[summary["runs"] > 0]
    if len(scored) < 2:
        return ""
    means, spreads, counts = (scored[column].to_numpy() for column in (ranked_by, f"{ranked_by}_sd", "runs"))
    second, lead = ", ".join(f"{key} = {scored[key].iloc[1]}" for key in keys), abs(means[0] - means[1])
    if lead < 1e-9:
        return f"It ties with {second}, so the sweep has no winner."
    about = f"Its lead of {lead:.2g} over {second}"
    if min(counts[:2]) < 2:
        return f"{about} may be chance: one seed cannot tell. Repeat the command with --seeds 3 or more."
    if np.isnan(p := lead_of_best(means, spreads, counts)):
        return f"{about} is the same for every seed, so the seeds cannot test it."
    return f"{about} {'is more than' if p <= 0.05 else 'may be no more than'} the chance of the seeds ({p_is(p)})."


def _title(score: str) -> str:
    split, _, name = score.partition("_")
    return f"{split} {_TITLES[name]}"


@svg
def _means(summary: pd.DataFrame, keys: list[str], scores: list[str]) -> Figure:
    """The key with the most values runs along the axis, and each combination of the others is a line."""
    along = max(keys, key=lambda key: summary[key].nunique())
    values, others = list(summary[along].unique()), [key for key in keys if key != along]
    lines = list(summary.groupby(others, sort=False))[:_MOST_LINES] if others else [((), summary)]
    figure = Figure((9, 3.3))
    for axes, score in zip(figure.subplots(1, len(scores), sharey=True, squeeze=False)[0], scores, strict=True):
        handles = []
        for number, (_, rows) in enumerate(lines):
            nudge = 0.15 * ((number + 0.5) / len(lines) - 0.5)  # so that the lines' bars do not cover each other
            places, spreads = np.array([values.index(value) for value in rows[along]]), rows[f"{score}_sd"].fillna(0)
            handles.append(axes.errorbar(places + nudge, rows[score], spreads, marker="o", ms=4, capsize=2))
        axes.set_xticks(range(len(values)), [value[:24] for value in values], rotation=30 * (len("".join(values)) > 40))
        axes.set(xlabel=along, ylabel=_title(score))
    if others:
        figure.legend(
            handles, [", ".join(names)[:40] for names, _ in lines], title=", ".join(others), loc="outside right upper"
        )
    return figure
