"""The report of one run's analysis: the three answers, and then the evidence."""

from typing import Any

import numpy as np
import pandas as pd
from markupsafe import Markup
from matplotlib import colormaps, colors

from ecgjax.analysis.power import measured_power
from ecgjax.analysis.probes import PROBE_CONTROLS
from ecgjax.analysis.score_correlation import LEAST_RHO
from ecgjax.analysis.study import Study
from ecgjax.ops.features import FEATURES
from ecgjax.report.answers import QUESTIONS, Answer
from ecgjax.report.cards import cards
from ecgjax.report.claims import Pool
from ecgjax.report.concept_findings import concept_words, held_concepts
from ecgjax.report.findings import Findings
from ecgjax.report.page import render
from ecgjax.report.perturbation_findings import conductance_sentence
from ecgjax.report.reasons import picture, reason_sentence
from ecgjax.report.words import feature_name, property_name, with_interval

_SHADES = 20


def analysis_page(
    name: str,
    study: Study,
    pool: Pool,
    answers: list[Answer],
    findings: Findings,
    figures: dict[str, Markup],
    tables: list[str],
) -> str:
    """Render the page. `pool` has this run alone, and `tables` are the names of the CSV files beside the page."""
    found = study.resemblance
    classic = found.filters[~found.filters["searched"]] if found else pd.DataFrame(columns=["layer"])
    palette = [colors.to_hex(colormaps["RdBu_r"](shade / _SHADES)) for shade in range(_SHADES + 1)]
    return render(
        "analysis.html",
        name=name,
        pool=pool,
        answers=answers,
        questions=QUESTIONS,
        methods=pool.runs[0].methods,
        study=study,
        findings=findings,
        figures=figures,
        tables=tables,
        features=FEATURES,
        feature_name=feature_name,
        property_name=property_name,
        with_interval=with_interval,
        conductance_sentence=conductance_sentence,
        least_effect=f"{study.least_effect:.2g}",
        least_rho=LEAST_RHO,
        power=measured_power(),
        probe_controls=PROBE_CONTROLS,
        palette=palette,
        heatmaps={layer.number: _cells(classic[classic["layer"] == layer.number]) for layer in study.layers},
        cards=cards(study),
        concept_words=concept_words(study),
        held=held_concepts(study) if study.concepts else None,
        explained=[
            (
                f"{one.example.probability:.2f}. {reason_sentence(one.example)}",
                picture(one.example, study.in_millivolts),
            )
            for one in (study.reasons.typical if study.reasons else ())
        ],
    )


def _cells(rows: pd.DataFrame) -> list[list[Any]]:
    """List for each filter its rho with each feature, and that value's shade. A silent filter has no shade."""
    if rows.empty:
        return []
    rho = rows["rho"].to_numpy().reshape(-1, len(FEATURES))
    blank = rows["silent"].to_numpy().reshape(rho.shape) | np.isnan(rho)
    shades = np.where(blank, -1, np.round((np.nan_to_num(rho) + 1) * _SHADES / 2)).astype(int)
    return [list(zip(*pair, strict=True)) for pair in zip(rho, shades, strict=True)]
