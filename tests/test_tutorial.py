"""Follow docs/tutorial.md as a new user would: save each file that it shows, and run each command."""

import json
import re
import runpy
import shlex
from pathlib import Path

import pandas as pd
import pytest

from ecgjax.config.sections.models import OUTSIDE_MODELS
from tests.kit import ROOT


@pytest.mark.slow
def test_the_tutorial_leads_to_a_trained_fine_tuned_and_analysed_run(cli):
    blocks = re.findall(r"```(\w+)\n(.*?)```", (ROOT / "docs/tutorial.md").read_text("utf-8"), re.DOTALL)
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
    first, tuned = (json.loads(Path(f"runs/{name}/metrics.json").read_text()) for name in ("clinic", "ward"))
    assert (first["test"]["accuracy"] > 0.8, tuned["test"]["accuracy"] > 0.7, len(tuned["classes"])) == (True, True, 3)
    assert set(pd.read_csv("runs/ward/analysis/ablation.csv")["layer"]) == {1, 2, 3}
    assert json.loads(Path("predictions/ward1.summary.json").read_text())["label"] in tuned["classes"]
