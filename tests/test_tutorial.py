"""Follow the manual's tutorials as a new user would: save each file that they show, and run each command."""

import json
import re
import runpy
import shlex
import shutil
from pathlib import Path

import pandas as pd
import pytest

from ecgjax.config.sections.models import OUTSIDE_MODELS
from tests.kit import ROOT


def follow(page, cli):
    shutil.copy(ROOT / "docs/examples/simulate.py", ".")
    numbered_steps = re.split(r"\n## \D", (ROOT / "docs" / page).read_text("utf-8"))[0]
    blocks = re.findall(r"```(\w+)\n(.*?)```", numbered_steps, re.DOTALL)
    for language, code in blocks:
        if language in ("python", "toml"):
            Path(code.split("\n")[0].removeprefix("# ")).write_text(code)
        for line in code.replace("\\\n", "").splitlines() if language == "sh" else ():
            program, *arguments = shlex.split(line, comments=True)
            OUTSIDE_MODELS.clear()  # as in a new process
            if program == "python":
                runpy.run_path(arguments[0])
            else:
                outcome = cli(*arguments)
                assert outcome.status == 0, outcome.err
    OUTSIDE_MODELS.clear()


@pytest.mark.slow
def test_the_tutorial_leads_to_a_trained_fine_tuned_and_analysed_run(cli):
    follow("your-data.md", cli)
    first, tuned = (json.loads(Path(f"runs/{name}/metrics.json").read_text()) for name in ("north", "south"))
    assert (first["test"]["accuracy"] > 0.8, tuned["test"]["accuracy"] > 0.7) == (True, True)
    assert min(first["test"]["macro_auc"], tuned["test"]["macro_auc"]) > 0.85
    assert set(pd.read_csv("runs/south/analysis/ablation.csv")["layer"]) == {1, 2, 3}
    assert json.loads(Path("predictions/south1.summary.json").read_text())["label"] in tuned["classes"]


@pytest.mark.slow
def test_the_study_goes_from_a_folder_and_a_table_to_a_report_on_an_external_set(cli):
    follow("study.md", cli)
    external, age = (json.loads(Path(name, "metrics.json").read_text()) for name in ("external", "runs/age"))
    block = external["test"]["per_class"]["block"]
    assert (external["protocol"], block["auc"] > 0.85, block["sensitivity"] > 0.7) == ("external", True, True)
    assert "On 90 external" in Path("external/report.html").read_text("utf-8")
    assert age["test"]["mae"] < age["baselines"]["median"]["mae"] / 2
    assert len(pd.read_csv("runs/study-crossval/suspect-labels.csv")) == 300
    assert not [path for path in Path("runs").rglob("*.*") if path.is_file() and b"born on day" in path.read_bytes()]
