import re
from dataclasses import replace

import numpy as np
import pytest

import ecgjax
from ecgjax.io.leads import TWELVE_LEADS
from ecgjax.reading import statements
from ecgjax.runs.stored import shipped_run
from tests.kit import only, pydicom_ecg, twelve_leads, with_lead


def pages(page):
    return len(re.findall(rb"/Type /Page\b", page.pdf(format="A4", prefer_css_page_size=True)))


def test_the_page_opens_with_the_statements_in_words_and_the_sheet(visit):
    page = visit(ecgjax.predict(pydicom_ecg(), out="out").report)
    assert {"Sinus rhythm", "Normal ECG"} <= set(page.locator("#statements b").all_inner_texts())
    places = {text.text_content(): text.bounding_box() for text in page.locator("#sheet text").all()[:12]}
    assert sorted(places, key=lambda lead: (round(places[lead]["x"] / 50), places[lead]["y"])) == list(TWELVE_LEADS)
    assert page.locator("#timeline").is_visible()
    page.set_viewport_size({"width": 390, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") <= 390


def test_it_prints_on_one_page_at_true_size_with_the_notice(visit):
    recording = twelve_leads()
    page = visit(ecgjax.predict(recording, out="out").report)
    assert pages(page) == 1
    page.set_viewport_size({"width": 1062, "height": 733})
    page.emulate_media(media="print")
    assert page.locator("#resting").get_by_text("not a medical device").is_visible()
    strip = page.locator("#sheet path[transform]").last.evaluate("path => path.getBoundingClientRect().toJSON()")
    size = np.array([strip["width"], strip["height"]]) * 25.4 / 96
    np.testing.assert_allclose(size, [250, 10 * np.ptp(recording.signal[:, 1])], atol=0.6)


def test_faults_and_many_statements_still_fit_the_page(visit, monkeypatch):
    reader = statements.statement_model(shipped_run("twelve-lead"))
    monkeypatch.setitem(reader.run.thresholds, "statements", np.where(np.isin(np.arange(71) % 5, (1, 2)), 0, 1))
    spoilt = with_lead(with_lead(twelve_leads(), "V2", lambda x: 0), "II", lambda x: 1000 * x)
    page = visit(ecgjax.predict(only(spoilt, *TWELVE_LEADS[:10]), out="out").report)
    assert {"V2 (flat)", "II (scale, shrunk to fit)", "V6 (not recorded)"} <= set(
        page.locator("#sheet text").all_text_contents()
    )
    assert (page.locator("#statements li").count() >= 20, pages(page)) == (True, 1)
    assert "these statements cannot be judged" in page.locator("#resting").inner_text()


@pytest.mark.parametrize(("scale", "gain"), [(2.5, 10), (-2.5, 10), (6, 5)])
def test_a_tall_ecg_is_drawn_whole_at_the_gain_that_the_sheet_states(visit, scale, gain):
    recording = twelve_leads()
    recording = replace(recording, signal=scale * recording.signal)
    page = visit(ecgjax.predict(recording, out="out").report)
    boxes = page.locator("#sheet path[transform]").evaluate_all(
        "all => all.map(e => [e.getBBox().y, e.getBBox().height])"
    )
    top, height = np.transpose(boxes) / 100
    assert (top.min() >= 0, (top + height).max() <= 120) == (True, True)
    tallest = [np.ptp(recording.signal[:1250, 0]), np.ptp(recording.signal[:, 1])]
    np.testing.assert_allclose(height[[0, -1]], gain * np.array(tallest), rtol=0.03)
    assert f"25 mm/s and {gain} mm/mV" in page.inner_text("#sheet figcaption")


def test_the_printed_sheet_has_the_warnings_and_says_which_seconds_it_shows(visit):
    recording = replace(twelve_leads(seconds=30), warnings=("The cable was loose.",))
    page = visit(ecgjax.predict(recording, out="out").report)
    page.emulate_media(media="print")
    assert (page.get_by_text("The cable was loose.").is_visible(), pages(page)) == (True, 1)
    start, stop = re.match(r"Seconds (\S+) to (\S+) of 30,", page.inner_text("#sheet figcaption")).groups()
    assert float(stop) - float(start) == pytest.approx(10)


@pytest.mark.parametrize(("leads", "rows"), [(("I", "II"), 6), (("II", "V5"), 2), (("I",), 0)])
def test_few_leads_get_a_row_each_and_one_lead_no_sheet(visit, leads, rows):
    page = visit(ecgjax.predict(replace(only(twelve_leads(), *leads)), out="out").report)
    assert (page.locator("#sheet text").count(), page.locator("#statements").is_visible()) == (rows, True)
