import json
import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import ecgjax
from ecgjax.examples.loading import load_dataset
from tests.kit import QUICK_ANALYSIS, ROOT, TINY, finish, flags, start, write_annotated

MARKUP = "</script><img src=x onerror=alert(1)>$\\x{$"
NAMES = [MARKUP, "=1+1", "../up", "_N", "Blöck"]


@pytest.fixture(scope="module")
def odd(trained, tmp_path_factory):
    """A run whose classes and lead have troublesome names, analysed in a process of its own."""
    folder, data = tmp_path_factory.mktemp("odd"), load_dataset(trained.config.data)
    arrays = {
        "labels": data.labels,
        "classes": NAMES,
        "patients": data.example_patients,
        "fs": 120,
        "leads": [MARKUP],
    }
    np.savez(folder / "table.npz", x=data.inputs(np.arange(len(data))), **arrays)
    changes = TINY | {"data": {"name": "table", "split": "patient", "test_fraction": 0.4}}
    run = ecgjax.train("demo", data=folder / "table.npz", out=folder / "<b>run", overrides=changes)
    outcome = finish(start("analyze", run.path, *flags(QUICK_ANALYSIS)))
    assert outcome.status == 0, outcome.err
    return run, outcome


def test_analyze_prints_table_ii_and_writes_every_rho(odd):
    run, outcome = odd
    table = pd.read_csv(run.path / "analysis/correlation.csv")
    assert list(table)[:7] == ["layer", "filter", "feature", "rho", "examples", "rho_low", "rho_high"]
    assert len(table) == 8 * 15
    best = table[(table["feature"] == "F1") & ~table["silent"]].nlargest(1, "rho").iloc[0]
    assert re.search(rf"F1 +max +{best['layer']} +{best['filter']} +{best['rho']:.3f} +0\.\d+\n", outcome.out)
    learned = pd.read_csv(run.path / "analysis/learned.csv")
    assert (len(learned), (learned["learned"] == (learned["p"] <= 0.05)).all()) == (30, True)
    assert "About 1.5 would by chance" in outcome.out


def test_choosing_a_filter_shows_its_card(odd, visit):
    page = visit(odd[0].path / "analysis/report.html")
    assert page.locator("h2").count() == 5
    findings = json.loads((odd[0].path / "analysis/summary.json").read_text())["findings"]
    text = " ".join(page.inner_text("body").split())
    assert [finding for finding in findings if " ".join(finding.split()) not in text] == []
    assert (page.locator("#card").is_hidden(), page.locator("details[open]").count()) == (True, 0)
    page.click("#filters summary")
    for button in page.locator(".heatmap button").all():
        button.dispatch_event("click")
    best = pd.read_csv(odd[0].path / "analysis/search.csv").iloc[0]
    page.keyboard.press("Escape")
    page.click(f'.heatmap [data-card="1-{best["filter"]}"]')
    text = page.inner_text("#card")
    for expected in (
        f"filter {best['filter']}",
        "Kernel",
        "Frequency response",
        MARKUP,
        "Excites it most, 3",
        "changes the loss",
        "standard deviations above its mean",
    ):
        assert expected in text
    assert (page.locator("#card figure").count(), page.locator("img").count()) == (6, 0)


def test_names_stay_text_in_the_training_and_prediction_pages(odd, visit):
    page = visit(odd[0].path / "report.html")
    assert page.locator("table td:first-child").all_inner_texts() == NAMES
    assert (page.inner_text("h1"), page.locator("svg").count()) == ("Training report: <b>run", 3)
    page = visit(ecgjax.predict(write_annotated("own", [0]) / "r0", run=odd[0], out="out").report)
    assert "not a medical device" in page.inner_text("body")
    assert (MARKUP in page.inner_text(".finding"), page.locator("img").count()) == (True, 0)


def test_no_label_is_cut_off_by_the_edge_of_its_figure(trained, visit):
    cut_off = """labels => labels.filter(label => {
        const own = label.getBoundingClientRect(), all = label.ownerSVGElement.getBoundingClientRect();
        return own.left < all.left - 1 || own.top < all.top - 1;
    }).map(label => label.textContent)"""
    labels = visit(trained.path / "report.html").locator("svg text")
    assert (labels.count() > 20, labels.evaluate_all(cut_off)) == (True, [])


def test_names_stay_text_in_figures_and_tables(odd):
    figure = ElementTree.parse(odd[0].path / "analysis/figures/ablation.svg")
    assert MARKUP in [element.text for element in figure.iter()]
    for path in odd[0].path.rglob("*.csv"):
        assert not re.search(r'(^|,)"?=', path.read_text(), re.MULTILINE)
    assert "'=1+1" in set(pd.read_csv(odd[0].path / "predictions.csv")["true"])


@pytest.mark.slow
def test_a_model_without_a_time_axis_is_still_probed_and_ablated(visit):
    run = ecgjax.train("demo", overrides=TINY | {"model": {"name": "mlp", "hidden": 6}})
    result = ecgjax.analyze(run, overrides=QUICK_ANALYSIS)
    assert (len(result.tables["correlation"]), len(result.tables["importance"])) == (0, 6)
    assert {"RR before", "RR after", "R amplitude", "QRS width", "class"} <= set(result.tables["probes"]["target"])
    page = visit(result.report)
    page.click("#filters summary")
    page.click('.heatmap [data-card="1-1"]')
    assert "no time axis" in page.inner_text("#card")


@pytest.mark.slow
def test_the_example_of_an_own_model_in_the_docs_runs(capsys):
    code = re.search(r"```python\n(.*?)```", (ROOT / "docs/your-model.md").read_text(), re.DOTALL)[1]
    exec(code, {})
    assert "beat the untrained networks" in capsys.readouterr().out
    assert Path("my-analysis/ablation.csv").is_file()
