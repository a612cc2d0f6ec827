"""The prediction page, in a browser."""

import re

import numpy as np
import pytest
from playwright.sync_api import expect

import ecgjax
from ecgjax import Recording
from ecgjax.datasets.simulated import simulate
from ecgjax.formatting import clock
from ecgjax.report import viewer

RECORDING, MARKS = simulate(1, 400)


@pytest.fixture(params=["raw", "filtered"])
def opened(request, visit, monkeypatch):
    """The page of a recording with a pause, and its result."""
    x, pause = RECORDING.signal.copy(), slice(MARKS.samples[300] + 200, MARKS.samples[305] - 100)
    x[pause] = np.random.default_rng(0).normal(x[pause.start], 0.02, (pause.stop - pause.start, 1))
    if request.param == "filtered":
        monkeypatch.setattr(viewer, "_MOST_RAW_SAMPLES", 0)
    result = ecgjax.predict(Recording(x, 360, ("MLII",)), out="out")
    page = visit(result.report)
    page.wait_for_selector("#paper .trace")
    return page, result


def go_to(page, time):
    page.fill("#time", time)
    page.press("#time", "Enter")
    page.wait_for_selector(f'#paper svg[aria-label="ECG from {time}"]')


def test_the_page_opens_with_the_finding_and_shows_the_gravest_episode(opened):
    page, _ = opened
    assert page.locator("h1 + p").inner_text().startswith("Pause: one episode of")
    assert ("pause" in page.text_content("#paper"), page.inner_text("#place")) == (True, "1 of 1")


def test_any_time_shows_its_own_signal_and_labels(opened):
    page, result = opened
    go_to(page, "0:01:55")  # across two blocks of the packed signal
    table = result.table[result.table["time_s"].between(115, 145)]
    assert page.locator("#paper .label").evaluate_all("all => all.map(e => e.firstChild.data)") == list(table["label"])
    points = page.locator("#paper .trace").first.get_attribute("d")[1:].split("L")
    across, down = np.array([point.split() for point in points], float).T
    true = np.interp(115 + across / 25, np.arange(len(RECORDING.signal)) / 360, RECORDING.signal[:, 0])
    assert np.corrcoef(-down, true)[0, 1] > 0.9


def test_one_can_step_through_the_beats_of_a_class_and_click_on_the_timeline(opened):
    page, result = opened
    count = result.summary["counts"]["V"]
    go_to(page, "0:00:00")
    page.select_option("#sought", f"V ({count})")
    page.click("#previous")
    page.wait_for_selector('#paper svg[aria-label="ECG from 0:06:10"]')
    assert page.inner_text("#place") == f"{count} of {count}"
    page.click("#timeline", position={"x": 20, "y": 40})
    page.wait_for_selector('#paper svg[aria-label="ECG from 0:00:00"]')


@pytest.mark.parametrize(("millivolts", "shrunk"), [(4, 1), (9, 2)])
def test_a_tall_beat_is_drawn_whole(visit, millivolts, shrunk):
    x, times = RECORDING.signal[: 200 * 360].copy(), np.arange(200 * 360) / 360
    x[:, 0] += millivolts * np.exp(-(((times - 63) / 0.03) ** 2))
    page = visit(ecgjax.predict(Recording(x, 360, ("MLII",)), out="out").report)
    page.wait_for_selector("#paper .trace")
    go_to(page, "0:01:00")
    row = page.locator("#paper svg").first
    top, height = row.locator(".trace").evaluate("e => [e.getBBox().y, e.getBBox().height]")
    assert 0 <= top < top + height <= row.evaluate("e => e.viewBox.baseVal.height")
    assert height == pytest.approx(10 * np.ptp(x[60 * 360 : 70 * 360]) / shrunk, rel=0.03)
    assert ("at 1/2 of the gain" in row.text_content()) == (shrunk == 2)


@pytest.fixture(scope="module")
def patterns(tmp_path_factory):
    """The page of given beats: a couplet, bigeminy, a slow run, and SVT just before AF."""
    labels = list("N" * 30 + "VV" + "N" * 30 + "VN" * 4 + "N" * 40 + "VVVV" + "N" * 20 + "S" * 10 + "N" * 300)
    times = np.cumsum([0.4 if label == "S" else 0.8 for label in labels])
    beats, af = {"time_s": times, "label": labels}, {(times[143] + 0.1, times[170]): "AF"}
    return ecgjax.predict(RECORDING, annotations=beats, corrections=af, out=tmp_path_factory.mktemp("out")), times


@pytest.mark.parametrize("width", [1280, 390])
def test_one_can_go_to_each_pattern_and_sees_its_first_beat_at_any_width(visit, patterns, width):
    result, times = patterns
    page = visit(result.report)
    page.set_viewport_size({"width": width, "height": 700})
    for name, beat in (("couplets (1)", 30), ("bigeminy (1)", 62), ("slow V runs (1)", 110)):
        page.select_option("#sought", name)
        expect(page.locator("#time")).to_have_value(clock(times[beat] - 15))
        expect(page.locator("#place")).to_have_text("1 of 1")
        expect(page.locator("#paper .marked")).to_be_in_viewport(ratio=0.99)
    page.click("#hours button")
    expect(page.locator("#place")).to_be_empty()


def test_af_and_svt_have_two_colours_and_the_families_add_up_to_the_v_beats(visit, patterns):
    result, _ = patterns
    page = visit(result.report)
    bars = (page.locator(f'#timeline text:text-is("{kind}") + path') for kind in ("AF", "SVT"))
    assert len({bar.get_attribute("stroke") for bar in bars}) == 2
    counts = page.locator("tr", has_text="in each family").locator("td").last.inner_text()
    assert sum(map(int, re.findall(r"\d+", counts))) == result.summary["counts"]["V"] == 10


def test_one_v_beat_among_thousands_is_not_called_none():
    times = np.arange(1, 399, 0.16)
    result = ecgjax.predict(
        RECORDING, annotations={"time_s": times, "label": ["V"] + ["N"] * (len(times) - 1)}, out="out"
    )
    assert "1 of 2,488 beats (under 0.1%) is ventricular" in result.finding
    assert "(V)<td>under 0.1%" in result.report.read_text()
