"""`summary.csv`: a row for each file that `ecgjax predict` was given."""

import filecmp
from pathlib import Path
from typing import Any

import pandas as pd

from ecgjax.detector.episodes import KINDS
from ecgjax.io.files import write_csv
from ecgjax.terminal import log
from ecgjax.workflows.earlier import move_to_earlier

_NAME = "summary.csv"
_FIRST_COLUMNS = ["file", "results", "error"]


def summary_row(file: object, stem: str, summary: dict[str, Any]) -> dict[str, Any]:
    """`stem` is how the names of the file's results begin."""
    row: dict[str, Any] = {"file": str(file), "results": stem}
    row |= {key: summary[key] for key in ("model", "lead", "fs", "duration_s", "unreadable_s", "beats")}
    row |= {"heart_rate": summary["heart_rate"]["mean"]}
    row |= {f"count_{name}": count for name, count in summary["counts"].items()}
    row |= {"label": summary["label"]} if "label" in summary else {}
    further = summary.get("targets", {})
    row |= {f"label_{name}": result["label"] for name, result in further.items() if "label" in result}
    for result in (summary, *further.values()):
        row |= {f"predicted_{name}": value for name, value in result.get("estimates", {}).items()}
    row |= {"v_runs": len(summary["v_runs"])} if "v_runs" in summary else {}
    row |= {f"{name}_ms": value for name, value in summary["intervals_ms"].items()}
    for kind in KINDS:
        seconds = [episode["end_s"] - episode["start_s"] for episode in summary["episodes"] if episode["kind"] == kind]
        row |= {f"{kind}_episodes": len(seconds), f"{kind}_s": sum(seconds)}
    return row | {"af_burden": summary["af_burden"], "warnings": " ".join(summary["warnings"])}


def error_row(file: object, error: Exception) -> dict[str, Any]:
    return {"file": str(file), "error": str(error)}


def write_summary_table(folder: Path, rows: list[dict[str, Any]]) -> Path:
    """A table that is there already is kept in `earlier/`, unless it says the same."""
    table = pd.DataFrame(rows)
    table = table.reindex(columns=list(dict.fromkeys([*_FIRST_COLUMNS, *table.columns])))
    path, new = folder / _NAME, folder / f".new-{_NAME}"
    write_csv(new, table)
    if path.exists() and not (path.is_file() and filecmp.cmp(path, new, shallow=False)):
        log.warning(
            "%s held another %s. It was moved to %s.", folder, _NAME, move_to_earlier(folder, [path], "summary")
        )
    return new.replace(path)
