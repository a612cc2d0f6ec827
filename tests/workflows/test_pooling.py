"""`analyze` of several seeds."""

import json
import re
import shutil
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import ecgjax
from ecgjax.analysis.network import Network
from ecgjax.report.claims import Claim, Evidence, Pool
from ecgjax.report.words import effect_name
from tests.kit import QUICK_ANALYSIS, TINY, contents, flags

SEEDS = TINY | {"data.simulated_patients": 20, "data.test_fraction": 0.5}
ASKED = QUICK_ANALYSIS | {"analysis.questions": ["features", "concepts", "uses", "reasons"]}
SVG = "{http://www.w3.org/2000/svg}"


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    return ecgjax.sweep("demo", seeds=3, out=tmp_path_factory.mktemp("pooling") / "seeds", overrides=SEEDS).folder


@pytest.fixture(scope="module")
def pooled(sweep):
    return ecgjax.analyze(sweep, overrides=ASKED)


@pytest.fixture
def runs(sweep, pooled):
    return sorted(sweep.glob("run-*"))


def test_a_claim_has_the_mean_of_the_runs_own_tables_and_counts_those_in_which_it_holds(sweep, pooled, runs):
    claims = pd.read_csv(sweep / "analysis/claims.csv")
    assert ",".join(claims) == "question,claim,runs,runs_holding,effect,effect_low,effect_high"
    assert (set(claims["question"]), claims["claim"].is_unique) == (set(ASKED["analysis.questions"]), True)
    for claim, table, query, effect, holds in (
        (
            "the call of normal beats (N) rests on the timing",
            "uses",
            "`class` == 'N' and property == 'timing'",
            "effect",
            "used",
        ),
        ("layer 2 encodes the heart rate", "concepts", "layer == 2 and concept == 'heart_rate'", "gain", "held"),
    ):
        own = pd.concat([pd.read_csv(run / f"analysis/{table}.csv").query(query) for run in runs])
        row = claims.set_index("claim").loc[claim]
        assert (row["runs"], row["runs_holding"]) == (3, own[holds].sum())
        assert row["effect"] == pytest.approx(own[effect].mean(), abs=1e-5)
        assert row["effect_high"] - row["effect_low"] > (own[f"{effect}_high"] - own[f"{effect}_low"]).mean()


def test_a_later_seed_gets_the_tables_that_it_gets_alone(runs):
    alone = ecgjax.analyze(runs[2], out="alone", overrides=ASKED).tables
    for name in ("learned", "concepts", "uses", "recognition", "following"):
        among = pd.read_csv(runs[2] / f"analysis/{name}.csv").select_dtypes("number")
        np.testing.assert_allclose(among, alone[name][list(among)].astype(float), atol=1e-4, err_msg=name)


@pytest.mark.parametrize("of_one_run", [False, True])
def test_each_answers_sentence_figure_and_table_say_what_the_claims_do(pooled, runs, visit, of_one_run):
    report = runs[0] / "analysis/report.html" if of_one_run else pooled.report
    page, claims = visit(report), pd.read_csv(report.with_name("claims.csv"))
    for question in ("features", "concepts", "uses"):
        section = page.locator(f"#answer-{question}")
        cells = [list(map(str.strip, row.locator("td").all_text_contents())) for row in section.locator("tr").all()[1:]]
        stored = {
            (
                f"{row.effect:z.2f} ({row.effect_low:z.2f} to {row.effect_high:z.2f})",
                f"{row.runs_holding} of {row.runs}",
            )
            for row in claims[claims["question"] == question].itertuples()
        }
        assert cells and {(effect, count) for _, effect, count in cells} <= stored
        sentence, (_, effect, count) = section.locator(".answer").inner_text(), cells[0]
        assert effect in sentence and (of_one_run or f"{count} runs" in sentence)

        figure = ElementTree.parse(report.parent / f"figures/answer-{question}.svg")
        heights = [(text.text, float(text.get("y", 0))) for text in figure.iter(f"{SVG}text")]
        for label, effect, count in cells:
            (y,) = (y for text, y in heights if text == label)
            value = effect.split()[0] + ("" if of_one_run else f" ({count.replace(' of ', '/')})")
            assert value in [text for text, other in heights if abs(other - y) < 3]


@pytest.mark.parametrize(("width", "height"), [(1280, 720), (390, 844)])
def test_the_first_screen_has_the_three_answers(pooled, visit, width, height):
    page = visit(pooled.report)
    page.set_viewport_size({"width": width, "height": height})
    shown = page.locator(".answer, .answers svg" if width > 1000 else ".answer").all()
    boxes = [one.bounding_box() for one in shown]
    assert len(boxes) == (6 if width > 1000 else 3)
    assert all(0 <= box["x"] <= width - box["width"] and box["y"] + box["height"] <= height for box in boxes)
    assert page.evaluate("document.documentElement.scrollWidth") == width


def test_every_figure_is_made_of_vectors_at_a_columns_width_and_no_p_is_zero(pooled, runs):
    for folder in (pooled.report.parent, runs[0] / "analysis"):
        figures = [ElementTree.parse(path).getroot() for path in folder.glob("figures/*.svg")]
        assert len(figures) > 3 and {one.get("width") for one in figures} <= {"89mm", "183mm"}
        assert not any(list(one.iter(f"{SVG}image")) for one in figures)
        assert not re.search(r"p = 0(\.0+)?(?![.\d])", (folder / "report.html").read_text())


def test_the_methods_have_the_settings_and_the_training_reports_counts(pooled, runs):
    methods = json.loads(pooled.report.with_name("summary.json").read_text())["methods"]
    cohort = pd.read_csv(runs[0] / "cohort.csv", dtype=str).set_index("characteristic")["test"]
    assert f"{cohort['examples']} examples from {cohort['patients']} patients" in methods
    for part in ("In 40 random examples", "window of 4 samples", "up to 12 trials", "seeds 0, 1 and 2, on one split"):
        assert part in methods
    assert "ablated" not in methods


def test_analyses_are_used_again_unless_their_settings_differ_and_the_sweep_can_go_on(sweep, runs, cli, monkeypatch):
    copy = Path(shutil.copytree(sweep, "copy"))
    before = [contents(run) for run in sorted(copy.glob("run-*"))]
    with monkeypatch.context() as patch:
        patch.setattr(Network, "all_logits", lambda *_: pytest.fail("a network was run"))
        outcome = cli(
            "analyze", *sorted(copy.glob("run-*"))[:2], *flags(QUICK_ANALYSIS), "--question", "uses", "--out", "two"
        )
    assert (outcome.status, outcome.out.splitlines()[1:]) == (0, [f"Report: {Path('two/report.html')}"])
    assert set(map(tuple, pd.read_csv("two/claims.csv")[["question", "runs"]].to_numpy())) == {("uses", 2)}
    assert [contents(run) for run in sorted(copy.glob("run-*"))] == before

    fewer = ASKED | {"analysis.questions": ["uses"], "analysis.graft_examples": 8}
    assert "up to 8 trials" in ecgjax.analyze(copy, overrides=fewer).report.read_text()
    assert ecgjax.sweep("demo", seeds=3, out=copy, overrides=SEEDS).summary["runs"].tolist() == [3]


def test_runs_that_cannot_be_pooled_are_refused_before_any_work(runs, trained):
    for given, out, message in (
        ([runs[0], trained], None, "differ in their seed alone.*data.simulated_patients was 20, now 12"),
        ([runs[0], runs[0].parent], None, "given twice"),
        ([], None, "needs a run"),
        (runs, runs[1] / "analysis", "that run alone"),
    ):
        with pytest.raises(ecgjax.EcgjaxError, match=message):
            ecgjax.analyze(given, out=out)
    assert not list(Path().iterdir())


@pytest.mark.parametrize(("kind", "name", "highest"), [("reason", None, 1), ("wave", None, 1), ("wave", "mV", 1.297)])
def test_a_pooled_interval_ends_where_the_effect_must(kind, name, highest):
    def run(effect):
        claim = Claim("uses", kind, "a claim", "", "", "", True, effect, effect, effect)
        return Evidence(["uses"], "", "", name or effect_name(None), {}, [claim])

    # The mean is 0.8, and Student's t reaches 4.303 * 0.2 / sqrt(3) = 0.497 beyond it.
    row = Pool([run(0.6), run(0.8), run(1.0)]).table.iloc[0]
    assert list(row[["effect_low", "effect_high"]]) == pytest.approx([0.303, highest], abs=1e-3)
