"""The analysis report: findings first, then one section for each question."""

from typing import Any

import numpy as np
import pandas as pd
from markupsafe import Markup
from matplotlib import colormaps, colors

from ecgjax.analysis.study import PROBE_CONTROLS, Study
from ecgjax.ops.features import FEATURES
from ecgjax.report.cards import cards
from ecgjax.report.findings import feature_name, findings
from ecgjax.report.page import render

_SHADES = 20


def analysis_page(name: str, about: str, study: Study, figures: dict[str, Markup]) -> str:
    found = study.resemblance
    paper = found.filters[~found.filters["searched"]] if found else pd.DataFrame(columns=["layer"])
    palette = [colors.to_hex(colormaps["RdBu_r"](shade / _SHADES)) for shade in range(_SHADES + 1)]
    return render(
        "analysis.html",
        name=name,
        about=about,
        study=study,
        findings=findings(study),
        figures=figures,
        features=FEATURES,
        feature_name=feature_name,
        probe_controls=PROBE_CONTROLS,
        palette=palette,
        heatmaps={layer.number: _cells(paper[paper["layer"] == layer.number]) for layer in study.layers},
        cards=cards(study),
    )


def _cells(rows: pd.DataFrame) -> list[list[Any]]:
    """For each filter, its rho with each feature and that value's shade; no shade for a silent filter."""
    if rows.empty:
        return []
    rho = rows["rho"].to_numpy().reshape(-1, len(FEATURES))
    blank = rows["silent"].to_numpy().reshape(rho.shape) | np.isnan(rho)
    shades = np.where(blank, -1, np.round((np.nan_to_num(rho) + 1) * _SHADES / 2)).astype(int)
    return [list(zip(*pair, strict=True)) for pair in zip(rho, shades, strict=True)]
