import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ecgjax
from ecgjax import EcgjaxError
from ecgjax.evaluation.significance import five_by_two
from ecgjax.workflows import compare as comparing
from tests.kit import TINY, flags

SHORT = TINY | {"train.epochs": 1, "data.validation_fraction": 0}


@pytest.mark.slow
def test_crossval_gives_mean_and_spread_and_goes_on_where_it_stopped(cli):
    first = ecgjax.crossval("demo", folds=2, out="cv", overrides=SHORT)
    tables = [pd.read_csv(f"cv/fold-{i}/predictions.csv") for i in (1, 2)]
    accuracy = [(table["true"] == table["predicted"]).mean() for table in tables]
    assert (first["accuracy"]["mean"], first["accuracy"]["std"]) == pytest.approx(
        (np.mean(accuracy), np.std(accuracy, ddof=1))
    )
    assert not set(tables[0]["record"]) & set(tables[1]["record"])
    assert ecgjax.evaluate("cv/fold-2")["test"]["accuracy"] == accuracy[1]

    Path("cv/fold-2/metrics.json").unlink()
    outcome = cli("crossval", "demo", "--folds", 2, "--out", "cv", *flags(SHORT))
    assert ("fold-1" in outcome.err, "fold-2" in outcome.err) == (False, True)
    assert json.loads(Path("cv/crossval.json").read_text())["accuracy"] == first["accuracy"]
    assert "another cross-validation" in cli("crossval", "demo", "--folds", 3, "--out", "cv", *flags(SHORT)).err


def test_two_runs_are_compared_by_mcnemar_on_the_same_examples_only(trained, run_copy, cli):
    table = pd.read_csv(run_copy / "predictions.csv")
    table.loc[table.index[table["true"] == table["predicted"]][:6], "predicted"] = "wrong"
    table.to_csv(run_copy / "predictions.csv", index=False)
    assert "p = 0.03125" in cli("compare", trained.path, run_copy).out
    table[1:].to_csv(run_copy / "predictions.csv", index=False)
    with pytest.raises(EcgjaxError, match="different test examples"):
        ecgjax.compare(trained.path, run_copy)


def test_two_configs_are_compared_on_the_same_ten_halves(monkeypatch):
    """Training a fold is tested above; here it is replaced, since twenty would take minutes."""
    rng, seen = np.random.default_rng(0), {}

    def scores(config, dataset, folder, fold):
        seen[folder.name] = tuple(comparing.draw_split(dataset, config, fold).test), rng.random()
        return {"test": {"accuracy": seen[folder.name][1]}}

    monkeypatch.setattr(comparing, "metrics_of", scores)
    result = ecgjax.compare("demo", "demo", overrides=SHORT)
    a, b = ([seen[f"{side}-{i}-{j}"] for i in range(1, 6) for j in (1, 2)] for side in "ab")
    assert [rows for rows, _ in a] == [rows for rows, _ in b]
    assert len({rows for rows, _ in a}) > 2
    assert result["p"] == five_by_two([score for _, score in a], [score for _, score in b])["p"]
