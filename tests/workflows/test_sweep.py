import re
import shutil
from pathlib import Path

import pandas as pd
import pytest
from scipy import stats

from ecgjax.cli.options import variations
from ecgjax.report.sweep import verdict
from ecgjax.workflows.sweep import sweep
from tests.kit import TINY, contents, flags

pytestmark = pytest.mark.slow

SHORT = {key: value for key, value in TINY.items() if key != "train.learning_rate"} | {"train.epochs": 1}
VARY = ["--vary", "train.learning_rate=[1e-9,0.02]", "--seeds", 2]


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweeps") / "rates"
    return sweep("demo", {"train.learning_rate": [1e-9, 0.02]}, seeds=2, out=folder, overrides=SHORT).folder


def test_each_run_has_a_row_and_the_best_on_validation_data_comes_first(swept):
    table = pd.read_csv(swept / "sweep.csv")
    assert table[["train.learning_rate", "seed", "rank"]].values.tolist() == [
        [0.02, 0, 1],
        [0.02, 1, 1],
        [1e-9, 0, 2],
        [1e-9, 1, 2],
    ]
    tests = [pd.read_csv(swept / run / "predictions.csv") for run in table["run"]]
    assert list(table["test_accuracy"]) == pytest.approx([(test["true"] == test["predicted"]).mean() for test in tests])
    histories = [pd.read_csv(swept / run / "history.csv") for run in table["run"]]
    assert list(table["validation_accuracy"]) == [history["validation_accuracy"][0] for history in histories]
    assert len({tuple(test["record"]) for test in tests}) == 1
    assert len({tuple(test["p_N"]) for test in tests}) == 4


def test_the_page_gives_mean_and_spread(swept, visit):
    best = pd.read_csv(swept / "sweep.csv")["validation_accuracy"][:2]
    finding = " ".join(visit(swept / "sweep.html").inner_text(".finding").split())
    assert f"train.learning_rate = 0.02, with a validation accuracy of {best.mean():.4f} ± {best.std():.4f}" in finding
    assert re.search(r"Its lead of 0\.\d+ over train.learning_rate = 1e-09 .* \(p = ", finding)


@pytest.mark.parametrize(
    ("first", "second", "words"),
    [
        ([0.9], [0.8], "may be chance: one seed cannot tell"),
        ([0.9, 0.8], [0.8, 0.9], "ties with rate = b, so the sweep has no winner"),
        ([0.9, 0.8, 0.85], [0.82, 0.88, 0.8], "may be no more than the chance of the seeds (p = {:.2g})"),
        ([0.9, 0.92, 0.94], [0.8, 0.84, 0.82], "is more than the chance of the seeds (p = {:.2g})"),
        ([0.9, 0.91, 0.92], [0.8, 0.82, 0.81], "is more than the chance of the seeds (p < 0.001)"),
    ],
)
def test_a_lead_is_called_real_only_after_a_test(first, second, words):
    scores = pd.DataFrame([first, second, [0.1] * len(first)])
    summary = pd.DataFrame(
        {"rate": list("abc"), "runs": len(first), "score": scores.mean(axis=1), "score_sd": scores.std(axis=1)}
    )
    p = min(1, 2 * stats.ttest_ind(first, second, equal_var=False).pvalue) if len(first) > 2 else None
    assert words.format(p) in verdict(summary, ["rate"], "score")


def test_the_page_links_to_its_figure_and_tables(swept, visit):
    links = visit(swept / "sweep.html").locator("a").evaluate_all("links => links.map(a => a.getAttribute('href'))")
    assert [name for name in links if (swept / name).is_file()] == ["sweep.svg", "sweep.summary.csv", "sweep.csv"]


def test_an_interrupted_sweep_trains_only_what_is_missing(swept, cli):
    folder = shutil.copytree(swept, Path("rates"))
    last = max(folder.glob("run-*"))
    shutil.rmtree(last)
    outcome = cli("sweep", "demo", *VARY, *flags(SHORT), "--out", folder)
    assert (outcome.status, outcome.err.count("Training "), f"Training {last}" in outcome.err) == (0, 1, True)
    assert (folder / "sweep.csv").read_bytes() == (swept / "sweep.csv").read_bytes()
    before = contents(folder)
    outcome = cli("sweep", "demo", *VARY, *flags(SHORT | {"train.epochs": 2}), "--out", folder)
    assert ("train.epochs was 1, now 2" in outcome.err, contents(folder)) == (True, before)


def test_seeds_alone_make_a_sweep(cli):
    outcome = cli("sweep", "demo", *flags(SHORT), "--out", "out")
    assert (outcome.status, list(pd.read_csv("out/sweep.csv")["rank"])) == (0, [1])


def test_a_run_that_diverges_is_a_row_and_no_end(cli):
    outcome = cli("sweep", "demo", "--vary", "train.learning_rate=[1e30,0.02]", *flags(SHORT), "--out", "out")
    assert (outcome.status, list(pd.read_csv("out/sweep.csv")["error"].fillna(""))) == (
        0,
        ["", "the loss is not finite"],
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--vary", "train.epoch=[1,2]"], "Did you mean train.epochs?"),
        (["--vary", "model.dropout=[0.1,7]"], "model.dropout should be less than 1"),
        (["--vary", "model.dropout=[]"], "one value for each key"),
        (["--set", "data.validation_fraction=0"], "ranks by validation scores"),
    ],
)
def test_a_mistake_in_any_run_is_reported_before_the_first_trains(cli, arguments, message):
    outcome = cli("sweep", "demo", *flags(SHORT), *arguments)
    assert (outcome.status, message in outcome.err, Path("runs").exists()) == (2, True, False)


def test_values_may_be_lists_and_words_without_quotes():
    found = variations(["model.filters=[[4,4],[8,8]]", "train.schedule=[cosine, constant]", "train.epochs=1,2"])
    assert list(found.values()) == [[[4, 4], [8, 8]], ["cosine", "constant"], [1, 2]]


def test_compare_tabulates_the_settings_in_which_runs_differ(swept, cli):
    lines = [line.split() for line in cli("compare", *sorted(swept.glob("run-*"))[:3]).out.splitlines()]
    assert lines[1:4] == [
        ["seed", "0", "1", "0"],
        ["train.learning_rate", "0.02", "0.02", "1e-09"],
        ["protocol", *["patient"] * 3],
    ]
