"""`summary.csv` and `index.html`: a row for each file that `ecgjax predict` was given."""

import json
import tempfile
from collections.abc import Iterable
from itertools import islice
from pathlib import Path
from typing import Any, Self

import pandas as pd

from ecgjax.io.files import write_csv_in_parts, write_text
from ecgjax.io.result_names import ENDINGS, PAGE
from ecgjax.reading.episodes import KINDS
from ecgjax.reading.statements import called_codes
from ecgjax.reading.variability import FIGURES
from ecgjax.report.cohort import cohort_page
from ecgjax.workflows.earlier import keeping_earlier
from ecgjax.workflows.prediction_files import INDEX

SUMMARY_TABLE = "summary.csv"
_FIRST_COLUMNS = ("file", "results", "error")
_HRV = [name for name in FIGURES if name != "nn_intervals"]
_ROWS_AT_ONCE = 256


def summary_row(file: object, stem: str, summary: dict[str, Any]) -> dict[str, Any]:
    """Make a file's row of `summary.csv`. `stem` is how the names of its results begin."""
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
    row |= summary.get("patterns", {}) | {name: summary["hrv"][name] for name in _HRV if "hrv" in summary}
    row |= {f"review_{name}": count for name, count in summary.get("review", {}).items()}
    row |= {f"{name}_ms": value for name, value in summary["intervals_ms"].items()}
    for kind in KINDS:
        seconds = [episode["end_s"] - episode["start_s"] for episode in summary["episodes"] if episode["kind"] == kind]
        row |= {f"{kind}_episodes": len(seconds), f"{kind}_s": sum(seconds)}
    row |= {"af_burden": summary["af_burden"], "warnings": " ".join(summary["warnings"])}
    return row | (_resting_columns(summary) if "measurements" in summary else {})


def _resting_columns(summary: dict[str, Any]) -> dict[str, Any]:
    """A statement that the leads cannot support has no probability here, where nothing could say so."""
    measurements, statements = dict(summary["measurements"]), summary.get("statements", ())
    amplitudes = {f"{lead}_{name}": mv for lead, own in measurements.pop("leads").items() for name, mv in own.items()}
    return {
        "lead_faults": "|".join(f"{fault['kind']}: {' '.join(fault['leads'])}" for fault in summary["lead_faults"]),
        **({"statements": "|".join(called_codes(statements))} if statements else {}),
        **measurements,
        **{f"p_{one['code']}": one["probability"] if one["supported"] else None for one in statements},
        **amplitudes,
    }


def error_row(file: object, error: Exception) -> dict[str, Any]:
    return {"file": str(file), "error": str(error)}


def as_table(rows: Iterable[dict[str, Any]], columns: Iterable[str] = _FIRST_COLUMNS) -> pd.DataFrame:
    """Make a data frame of rows, with these `columns` first."""
    table = pd.DataFrame(rows)
    return table.reindex(columns=list(dict.fromkeys([*columns, *table.columns])))


class SummaryTable:
    """Rows wait on disk, since only the last one settles the columns. The table is written when the block is left.

    A table that is there already is kept in `earlier/`, unless it says the same. Without a folder, none is written.
    """

    def __init__(self, folder: Path | None, with_page: bool) -> None:
        self.page = folder / (INDEX + PAGE) if folder and with_page else None
        self.path, self._columns = folder and folder / SUMMARY_TABLE, dict.fromkeys(_FIRST_COLUMNS)

    def __enter__(self) -> Self:
        self._rows = tempfile.TemporaryFile("w+", encoding="ascii")
        return self

    def add(self, row: dict[str, Any]) -> None:
        self._columns |= dict.fromkeys(row)
        self._rows.write(json.dumps(row) + "\n")

    def __exit__(self, *_: object) -> None:
        with self._rows as lines:
            if not self.path or not lines.tell():
                return
            lines.seek(0)
            parts = iter(lambda: [json.loads(line) for line in islice(lines, _ROWS_AT_ONCE)], [])
            # A recording that was predicted alone may have the page's name.
            namesakes = [INDEX + ending for ending in ENDINGS]
            with keeping_earlier(self.path.parent, SUMMARY_TABLE, namesakes, "summary") as new:
                write_csv_in_parts(new / SUMMARY_TABLE, (as_table(rows, self._columns) for rows in parts))
                if self.page:
                    lines.seek(0)
                    write_text(new / self.page.name, cohort_page(map(json.loads, lines)))
