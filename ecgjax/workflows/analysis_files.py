"""Write the analysis of one run or of several: its tables, figures, summary and page."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from markupsafe import Markup

from ecgjax.analysis.study import Study
from ecgjax.io.files import reading, write_csv, write_json, write_text
from ecgjax.report.analysis import analysis_page
from ecgjax.report.analysis_figures import figures
from ecgjax.report.answers import answers
from ecgjax.report.claim_figures import answer_figures
from ecgjax.report.claims import CLAIM_COLUMNS, Claim, Evidence, Pool, evidence_of
from ecgjax.report.findings import findings
from ecgjax.report.methods import methods
from ecgjax.report.pooled import pooled_page, section_figures, shortcut_verdict, supported_sentences
from ecgjax.runs.folder import ANALYSIS
from ecgjax.workflows.earlier import keeping_earlier, stored_summary

_SUMMARY, _REPORT, _EVIDENCE = "summary.json", "report.html", "evidence.json"
_MOST_HEADLINES = 3
_CORRELATION = [
    "layer",
    "filter",
    "feature",
    "rho",
    "examples",
    "rho_low",
    "rho_high",
    "untrained",
    "silent",
    "name",
    "lead",
]


@dataclass(frozen=True, eq=False)
class Analysis:
    """A sentence or two on each question and class, each table under the name of its CSV file, and the page."""

    findings: list[str]
    tables: dict[str, pd.DataFrame]
    report: Path
    # The few lines that the command prints.
    headlines: list[str] = field(default_factory=list)
    # What pooling needs of one run's analysis.
    evidence: Evidence | None = field(default=None, repr=False)


def write_analysis(result: Study, name: str, about: str, folder: Path, fingerprint: str | None = None) -> Analysis:
    """Write one network's analysis. With a `fingerprint` of all that decided it, `stored_evidence` can find it."""
    pool, found = Pool([evidence := evidence_of(result, about, methods(result))]), findings(result)
    opening, tables = answers(pool), _tables(result) | {"claims": pool.table[CLAIM_COLUMNS]}
    drawn = answer_figures(opening, 1) | figures(result)
    headlines = [*(one.text for one in opening), *found.shortcuts[:1]] or found.others
    summary: dict[str, Any] = {
        "source": name,
        "headlines": headlines,
        "findings": found.sentences,
        "methods": f"{about} {evidence.methods}",
        "examples": len(result.examples),
        "settings": result.settings.model_dump(),
    }
    if tests := result.resemblance:
        for key, test in (("learned", tests.learned), ("search", tests.search)):
            summary[key] = {"rows": len(test.table), "passed": test.count, "by_chance": test.by_chance, "p": test.p}
            summary[key]["untrained_passed"] = test.untrained_counts
    page = analysis_page(name, result, pool, opening, found, drawn, list(tables))
    _write(folder, summary, tables, drawn, page, {"fingerprint": fingerprint, **asdict(evidence)})
    return Analysis(found.sentences, tables, folder / _REPORT, headlines, evidence)


def write_pooled(runs: Mapping[Path, Evidence], name: str, methods: str, folder: Path) -> Analysis:
    """Write the analysis of several runs, from the evidence in the folder of each one's own analysis."""
    pool = Pool(list(runs.values()))
    opening, tables = answers(pool), {"claims": pool.table[CLAIM_COLUMNS]}
    drawn = answer_figures(opening, len(runs)) | section_figures(pool)
    supported = supported_sentences(pool)
    leading = [*(one.text for one in opening), *filter(None, [shortcut_verdict(pool)])]
    links = {
        str(own.parent): Path(os.path.relpath(own.resolve() / _REPORT, folder.resolve())).as_posix() for own in runs
    }
    headlines = leading or supported[:_MOST_HEADLINES] or ["No claim holds in most runs. Each run has its own report."]
    summary = {
        "source": name,
        "runs": list(links),
        "headlines": headlines,
        "findings": [*leading, *supported],
        "methods": f"{pool.runs[0].about} {methods}",
    }
    _write(folder, summary, tables, drawn, pooled_page(name, pool, opening, drawn, methods, links))
    return Analysis([*leading, *supported], tables, folder / _REPORT, headlines)


def stored_evidence(folder: Path, fingerprint: str, questions: Sequence[str]) -> Evidence | None:
    """Load the evidence of the analysis in a folder, if it has this fingerprint and answers these questions."""
    stored = stored_summary(folder / _EVIDENCE)
    if stored.pop("fingerprint", None) != fingerprint or not (folder / _REPORT).is_file():
        return None
    with reading(folder / _EVIDENCE):
        claims = [claim for row in stored["claims"] if (claim := Claim(*row)).question in questions]
        evidence = replace(Evidence(**stored), claims=claims, questions=questions)
        return evidence if set(questions) <= set(stored["questions"]) else None


def _write(
    folder: Path,
    summary: dict[str, Any],
    tables: Mapping[str, pd.DataFrame],
    drawn: Mapping[str, Markup],
    page: str,
    evidence: dict[str, Any] | None = None,
) -> None:
    # The tables of other questions stay, if they are about the same model.
    earlier, own = stored_summary(folder / _SUMMARY), [f"{key}.csv" for key in tables]
    there = [path.name for path in folder.glob("*.csv") if path.name in earlier.get("tables", ())]
    stay = set(there) - set(own) if earlier.get("source") == summary["source"] else set()
    with keeping_earlier(folder, _SUMMARY, [_REPORT, _EVIDENCE, "figures", *{*own, *there} - stay], ANALYSIS) as new:
        for key, table in tables.items():
            write_csv(new / f"{key}.csv", table)
        for key, figure in drawn.items():
            write_text(new / "figures" / f"{key}.svg", figure)
        if evidence:
            write_json(new / _EVIDENCE, evidence)
        write_json(new / _SUMMARY, summary | {"tables": sorted({*own, *stay})})
        write_text(new / _REPORT, page)


def _tables(result: Study) -> dict[str, pd.DataFrame]:
    tables = {}
    if result.asked("features"):
        tables["correlation"] = pd.DataFrame(columns=_CORRELATION)
        tables["learned"] = pd.DataFrame(columns=["layer", "feature", "filter", "rho", "untrained", "p", "learned"])
    if probes := result.probes:
        tables |= {"probes": probes.scores, "probe-gains": probes.gains, "cka": probes.cka}
    if result.asked("uses"):
        tables |= {"uses": result.perturbations.effects, "carriers": result.perturbations.conductances}
    if result.reasons:
        tables["reasons"] = result.reasons.table
    if result.concepts:
        tables |= {"concepts": result.concepts.table, "concept-uses": result.concepts.removals}
    if result.shortcuts:
        tables["shortcuts"] = result.shortcuts.table
        tables |= {"shortcut-groups": result.shortcuts.groups} if len(result.shortcuts.groups) else {}
    if result.scores:
        tables |= {"recognition": result.scores.recognition, "following": result.scores.score_correlation}
    if result.perturbations.doses:
        tables["doses"] = result.perturbations.doses.curves
    if result.wave_attributions is not None:
        tables["attribution-waves"] = result.wave_attributions
    if result.filter_waves is not None:
        tables["filter-waves"] = result.filter_waves
    if found := result.resemblance:
        searched = found.filters["searched"]
        tables |= {
            "correlation": found.filters.loc[~searched, _CORRELATION],
            "learned": found.learned.table.drop(columns=["width", "lag"]),
            "extremes": found.extremes,
            "search": found.search.table,
            "search-filters": found.filters.loc[searched, [*_CORRELATION, "width", "lag"]],
        }
    if result.dependence:
        tables |= {"ablation": result.dependence.ablation, "importance": result.dependence.importance}
    if looked := result.attributions:
        spec, classes = result.examples.spec, np.array(result.examples.classes)
        places = {
            "sample": np.repeat(np.arange(spec.window), len(spec.leads)),
            "lead": spec.leads * spec.window,
        }
        means = [
            pd.DataFrame({"class": classes[target], **places}).assign(
                signal=looked.x[looked.targets == target, :, : len(spec.leads)].mean(0).ravel(),
                attribution=looked.values[looked.targets == target, :, : len(spec.leads)].mean(0).ravel(),
            )
            for target in np.unique(looked.targets)
        ]
        tables["attribution"] = pd.concat(means, ignore_index=True)
        tables["completeness"] = pd.DataFrame({"class": classes[looked.targets], "error": looked.errors})
    return tables
