import json
import re
import runpy
from pathlib import Path
from types import SimpleNamespace
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import ecgjax
from ecgjax.data.loading import load_dataset
from ecgjax.datasets.simulated import simulate
from ecgjax.reading.episodes import Episode
from ecgjax.report import highlights
from ecgjax.report.answers import QUESTIONS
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


def test_analyze_prints_a_few_lines_and_writes_table_ii_and_every_rho(odd):
    run, outcome = odd
    table = pd.read_csv(run.path / "analysis/correlation.csv")
    assert list(table)[:7] == ["layer", "filter", "feature", "rho", "examples", "rho_low", "rho_high"]
    assert len(table) == 8 * 15
    best = table[(table["feature"] == "F1") & ~table["silent"]].nlargest(1, "rho").iloc[0]
    first = pd.read_csv(run.path / "analysis/extremes.csv").iloc[0]
    assert list(first[["feature", "extreme", "layer", "filter", "rho"]]) == [
        "F1",
        "max",
        *best[["layer", "filter", "rho"]],
    ]
    learned = pd.read_csv(run.path / "analysis/learned.csv")
    assert (len(learned), (learned["learned"] == (learned["p"] <= 0.05)).all()) == (30, True)
    assert ("15 classic features" in outcome.out.splitlines()[0], outcome.out.count("\n") <= 10) == (True, True)
    assert "About 1.5 would by chance" in (run.path / "analysis/summary.json").read_text()


def test_choosing_a_filter_shows_its_card(odd, visit):
    page = visit(odd[0].path / "analysis/report.html")
    assert page.locator("h2").all_inner_texts()[:4] == [*QUESTIONS.values(), "Methods"]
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
    assert page.locator("table").nth(1).locator("td:first-child").all_inner_texts() == NAMES
    assert (page.inner_text("h1"), page.locator("figure svg").count()) == ("Training report: <b>run", 4)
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


@pytest.fixture
def pages(odd):
    prediction = ecgjax.predict(simulate(0, 40)[0], out="out").report
    return odd[0].path / "report.html", odd[0].path / "analysis/report.html", prediction


def test_on_a_phone_all_text_can_be_read_and_what_is_cut_says_so(pages, visit):
    smallest = """labels => Math.min(...labels.filter(label => label.textContent.trim() && label.checkVisibility())
        .map(label => [parseFloat(getComputedStyle(label).fontSize), label.getScreenCTM()])
        .map(([size, { a, b }]) => size * Math.hypot(a, b)))"""
    for path in pages:
        page = visit(path)
        page.set_viewport_size({"width": 390, "height": 800})
        page.evaluate("document.querySelectorAll('details').forEach(details => details.open = true)")
        page.wait_for_timeout(300)
        assert page.locator("svg text").evaluate_all(smallest) >= 8, path
        assert page.evaluate("document.documentElement.scrollWidth") == 390, path
        cut = page.locator(".scroll").evaluate_all(
            "all => all.filter(one => one.scrollWidth > one.clientWidth + 1).length"
        )
        assert page.locator(".more:visible").count() == cut > 0


def test_printing_the_analysis_gives_its_tables_and_the_colours_of_its_heat_maps(odd, visit):
    page = visit(odd[0].path / "analysis/report.html")
    page.evaluate(
        """addEventListener("beforeprint", () => window.printed = [...document.querySelectorAll("table, .heatmap")]
            .map(part => part.checkVisibility()))"""
    )
    without_backgrounds, with_them = (len(page.pdf(print_background=asked)) for asked in (False, True))
    assert set(page.evaluate("window.printed")) == {True}
    assert without_backgrounds == pytest.approx(with_them, abs=300)
    assert page.locator("details[open]").count() == 0


def test_every_figure_and_table_is_a_file_that_its_page_links_to(pages, visit):
    for path, least in zip(pages, (5, 30, 2), strict=True):
        page = visit(path)
        links = page.locator("a:not([href^='#'])").evaluate_all("all => all.map(a => a.getAttribute('href'))")
        assert (len(set(links)) >= least, [link for link in links if not (path.parent / link).is_file()]) == (True, [])
        assert page.locator("figure:has(a)").count() == page.locator("figure").count()
    with page.expect_download() as download:
        page.click("[data-name=strip-1] a")
    texts = [element.text for element in ElementTree.parse(download.value.path()).iter()]
    assert (download.value.suggested_filename, "N" in texts) == ("recording.strip-1.svg", True)


def test_the_prediction_opens_with_its_ventricular_beats_and_calls_no_short_interval_a_pause(visit):
    result = ecgjax.predict(simulate(1, 60)[0], out="out")
    page, counts = visit(result.report), result.summary["counts"]
    first, *_, last = page.locator(".headline").all_inner_texts()
    assert re.fullmatch(rf"{counts['V']} of {sum(counts.values())} beats \(.*\) are ventricular \(V\)\.", first)
    assert (last.startswith("No atrial fibrillation"), page.inner_text("body").lower().count("pause")) == (True, 1)


def test_a_strip_of_the_longest_episode_says_that_there_are_others():
    episodes = [Episode("AF", 10, 20, 0.9), Episode("AF", 50, 90, 0.9), Episode("VF", 100, 105, 0.9)]
    shown = highlights._episodes(SimpleNamespace(rhythm=SimpleNamespace(episodes=episodes)))
    assert [(strip.title, strip.time) for strip in shown] == [
        ("The start of VF", 100),
        ("The start of the longest episode of AF", 50),
    ]


def test_the_training_page_and_the_console_name_the_weakest_class_and_the_epoch(trained, visit, cli):
    table = pd.read_csv(trained.path / "per-class.csv").query("support > 0")
    weakest, predictions = table.loc[table["f1"].idxmin(), "class"], pd.read_csv(trained.path / "predictions.csv")
    assert dict(table[["class", "patients"]].to_numpy()) == predictions.groupby("true")["record"].nunique().to_dict()
    assert f"The weakest class is {weakest}," in " ".join(
        visit(trained.path / "report.html").inner_text("body").split()
    )
    said = cli("evaluate", trained.path, "--out", "out").out
    assert (f"The weakest class is {weakest}." in said, f"weights of epoch {trained.best_epoch}." in said) == (
        True,
        True,
    )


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
    runpy.run_path(str(ROOT / "docs/examples/analyze_jax.py"))
    assert "beat the untrained networks" in capsys.readouterr().out
    assert Path("my-analysis/ablation.csv").is_file()
