"""Follow docs/library.md as a reader would: its Python in one session, and its commands between."""

import re
import shlex
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

from tests.kit import ROOT


@pytest.mark.slow
@pytest.mark.usefixtures("forget_plugins")
def test_the_page_trains_differentiates_and_exports(cli, monkeypatch):
    monkeypatch.syspath_prepend(Path.cwd())
    monkeypatch.delitem(sys.modules, "mine", raising=False)
    names = {}
    for language, code in re.findall(r"```(\w+)\n(.*?)```", (ROOT / "docs/library.md").read_text("utf-8"), re.DOTALL):
        if language == "sh":
            for line in code.splitlines():
                outcome = cli(*shlex.split(line, comments=True)[1:])
                assert outcome.status == 0, outcome.err
        elif code.startswith("# "):
            Path(code.split("\n")[0].removeprefix("# ")).write_text(code)
        else:
            exec(code, names)

    x, labels = map(np.concatenate, zip(*names["data"].batches("validation"), strict=True))
    accuracy = (names["own"].model.apply(names["own"].variables, x)[0].argmax(1) == labels).mean()
    assert accuracy > max(0.9, np.bincount(labels).max() / len(labels))
    backwards = jax.jacrev(lambda beat: names["model"].apply(names["variables"], beat[None])[0][0])(names["x"][0])
    assert np.abs(backwards).max() > 0.01
    np.testing.assert_allclose(names["jacobian"], backwards, atol=1e-4)
    assert names["run"].history[-1]["validation_accuracy"] > 0.9
    for exported in (names["probabilities"], names["from_stablehlo"]):
        np.testing.assert_allclose(exported, names["run"].probabilities(names["beats"]), atol=1e-4)
