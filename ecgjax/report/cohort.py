"""The page of a cohort: a row for each file, to sort and to filter."""

from collections.abc import Iterable
from typing import Any
from urllib.parse import quote

from ecgjax.datasets.statements import statement_named
from ecgjax.report.page import render
from ecgjax.report.prediction_words import EPISODE_NAMES

_ECTOPIC_BEATS = {"count_V": "Ventricular ectopic beats", "count_S": "Supraventricular ectopic beats"}


def cohort_page(rows: Iterable[dict[str, Any]]) -> str:
    """Draw the page from the rows of `summary.csv`. Files with an error come first, and then those with a fault."""
    files = sorted(map(_file, rows), key=lambda file: (not file["error"], not file["faults"]))
    counts = {key: sum(bool(file[key]) for file in files) for key in ("error", "faults")}
    return render("cohort.html", files=files, counts=counts)


def _file(row: dict[str, Any]) -> dict[str, Any]:
    findings = [name for kind, name in EPISODE_NAMES.items() if row.get(f"{kind}_episodes")]
    if "statements" in row:
        findings += [statement_named(code).name for code in row["statements"].split("|") if code]
    elif row.get("label"):
        findings += row["label"].split("|")
    findings += [name for key, name in _ECTOPIC_BEATS.items() if row.get(key) and "v_runs" in row]
    faults = row.get("lead_faults", "").split("|") + ["partly unreadable"] * bool(row.get("unreadable_s"))
    return {
        "file": row["file"],
        "page": quote(f"{row['results']}.html", errors="replace") if "results" in row else "",
        "error": row.get("error", ""),
        "faults": "; ".join(filter(None, faults)),
        "findings": list(dict.fromkeys(findings)),
        **{key: row.get(key) and round(row[key]) for key in ("duration_s", "heart_rate", "qrs_ms", "qtc_ms")},
    }
