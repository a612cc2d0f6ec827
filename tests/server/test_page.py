"""The service's page, in Chromium."""

import io
from pathlib import Path

import matplotlib.image
import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from benchmarks.service import Service
from ecgjax import read_recording
from ecgjax.io.wfdb import read_annotations
from tests.kit import write_record
from tests.server.client import FS, X, as_text, wait_for

SHORT = X[: 12 * FS]
expect.set_options(timeout=30_000)


@pytest.fixture
def page(browser, service):
    """The test fails on any script error or dialog, and on a request that leaves this machine."""
    problems, page = [], browser.new_page()
    page.on("pageerror", problems.append)
    page.on("dialog", lambda dialog: (problems.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda r: r.url.startswith(("http://127.0.0.1:", "data:", "blob:")) or problems.append(r.url))
    page.goto(service.url)
    yield page
    page.close()
    assert not problems


def drop(page, name, text):
    page.evaluate(
        """([name, text]) => {
            const dataTransfer = new DataTransfer();
            dataTransfer.items.add(new File([text], name));
            document.getElementById("drop").dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true }));
        }""",
        [name, text],
    )


def test_a_dropped_file_is_asked_for_its_rate_and_gives_a_report_and_tables(page):
    expect(page.locator("body")).to_contain_text("not a medical device")
    drop(page, "<img src=x onerror=alert(1)>.csv", as_text(SHORT))
    expect(page.locator("#upload-error")).to_contain_text("no sampling rate")
    page.fill("#fs", str(FS))
    page.keyboard.press("Enter")
    expect(page.locator("#working")).to_be_visible()
    expect(page.frame_locator("#report").locator("body")).to_contain_text("<img src=x")
    with page.expect_download() as download:
        page.get_by_text(".beats.csv").click()
    expect(page.locator("#finding")).to_contain_text(f"{len(pd.read_csv(download.value.path()))} beats")


def test_a_record_is_asked_for_its_lead_and_a_bad_file_gets_a_plain_error(page):
    header = write_record(".", "a", np.stack([SHORT, SHORT], 1), FS, ["RESP", "PLETH"])
    page.set_input_files("#files", [header, Path("a.dat")])
    expect(page.locator("#upload-error")).to_contain_text("Choose the lead")
    expect(page.locator("#lead option")).to_have_text(["the model's own", "RESP", "PLETH"])
    page.select_option("#lead", "RESP")
    page.click("#options button")
    expect(page.locator("#finding")).to_contain_text("lead RESP")
    drop(page, "<b>empty.csv", "")
    expect(page.locator("#upload-error")).to_contain_text("<b>empty.csv")
    expect(page.locator("#result")).to_be_hidden()


def test_a_live_stream_shows_its_trace_and_labels_until_it_is_closed(page, client, service):
    stream = client.open()
    client.add(stream, SHORT)
    page.goto(f"{service.url}/#{stream[-32:]}")
    expect(page.locator("#labels text").nth(5)).to_be_visible()
    expect(page.locator("#stream-state")).to_contain_text("Provisional")
    assert page.get_attribute("#trace", "d").count("L") == 10 * FS - 1
    finding = client.ok("POST", f"{stream}/close")["finding"]
    expect(page.locator("#stream-state")).to_have_text(f"Closed. {finding}")


def ink_in(element):
    """The fraction of an element's pixels that are dark. A frame can have its text in the DOM and yet be blank."""
    return (matplotlib.image.imread(io.BytesIO(element.screenshot()))[4:-4, 4:-4, :3].mean(2) < 0.5).mean()


def test_the_report_of_each_lead_can_be_seen_and_a_dropped_folder_is_its_files(page):
    folder = write_record("record", "a", np.stack([SHORT, -SHORT], 1), FS, ["II", "V5"]).parent
    Path("empty").mkdir()
    session, box = page.context.new_cdp_session(page), page.locator("#drop").bounding_box()

    def drop_folder(path):
        data = {"items": [], "files": [str(Path(path).absolute())], "dragOperationsMask": 1}
        for kind in ("dragEnter", "dragOver", "drop"):
            session.send("Input.dispatchDragEvent", {"type": kind, "x": box["x"] + 9, "y": box["y"] + 9, "data": data})

    drop_folder("empty")
    expect(page.locator("#upload-error")).to_contain_text("That folder holds no file")
    drop_folder(folder)
    for turn, lead in enumerate(("II", "V5", "II")):
        if turn:
            page.select_option("#lead", lead)
            page.press("#options button", "Enter")  # just after a scroll, Chromium may send a click to the frame
        expect(page.locator("#finding")).to_contain_text(f"lead {lead}" if turn else "leads II, V5")
        expect(page.frame_locator("#report").locator("#scale")).to_contain_text(f"Lead {lead}")
        wait_for(lambda: ink_in(page.locator("#report")) > 0.005, 10)


def test_a_typed_id_survives_a_reload_and_a_stalled_or_flat_stream_says_so(page, client):
    stream = client.open()
    client.add(stream, np.r_[SHORT, np.zeros(2 * FS)])
    page.fill("#stream-id", stream[-32:])
    page.keyboard.press("Enter")
    page.reload()
    expect(page.locator("#stream-id")).to_have_value(stream[-32:])
    for sign in ("The signal is flat or missing now", "No new samples have come for"):
        expect(page.locator("#stream-warnings").get_by_text(sign)).to_be_visible()
    client.add(stream, X, 14 * FS, 20 * FS)
    expect(page.locator("#stream-warnings")).to_be_empty()


def test_a_closed_stream_shows_its_warnings_trace_and_files_and_no_error(page, client, service):
    stream, x = client.open(), X[: 30 * FS].copy()
    x[10 * FS : 13 * FS] = np.nan
    client.add(stream, x)
    page.goto(f"{service.url}/#{stream[-32:]}")
    expect(page.locator("#labels text").nth(5)).to_be_visible()
    page.evaluate(
        """() => new MutationObserver(() => (window.shownError ||= document.getElementById("stream-error").textContent))
            .observe(document.getElementById("stream-error"), { childList: true })"""
    )
    # The stream is closed just between the page's question for its labels and that for its samples.
    page.route("**/samples/*", lambda route: (client.ok("POST", f"{stream}/close"), route.continue_()))
    expect(page.locator("#stream-state")).to_contain_text("Closed.")
    assert not page.evaluate("window.shownError")
    expect(page.locator("#trace")).to_be_visible()
    page.reload()
    expect(page.locator("#stream-warnings").get_by_text("are unreadable (gap")).to_be_visible()
    expect(page.locator("#rates")).to_be_visible()
    with page.expect_download() as download:
        page.get_by_text("stream.beats.csv").click()
    pd.testing.assert_frame_equal(
        pd.read_csv(download.value.path()), pd.DataFrame(client.ok("GET", stream)["beats"]), check_dtype=False
    )


@pytest.mark.slow
def test_the_page_asks_for_the_token(page, tmp_path):
    with Service(tmp_path, environment={"ECGJAX_TOKEN": "sixteen-letters-"}) as service:
        page.goto(service.url)
        drop(page, "a.csv", as_text(SHORT))
        expect(page.locator("#upload-error")).to_contain_text("token is missing")
        page.fill("#token", "sixteen-letters-")
        page.fill("#fs", str(FS))
        page.click("#options button")
        expect(page.locator("#finding")).to_contain_text("beats")


def test_a_report_survives_a_reload(page):
    header = write_record(".", "a", SHORT, FS, ["II"])
    page.set_input_files("#files", [header, Path("a.dat")])
    expect(page.locator("#finding")).to_contain_text("beats")
    for _ in range(2):
        page.reload()
        expect(page.get_by_text("a.beats.csv").first).to_be_visible()
        page.locator("#report").scroll_into_view_if_needed()
        wait_for(lambda: ink_in(page.locator("#report")) > 0.005, 10)


def test_each_lead_of_a_stream_is_drawn_in_a_row_of_its_own(page, client, service):
    stream = client.ok("POST", "/v1/streams", json={"fs": FS, "leads": ["II", "<b>V1"]})["id"]
    client.add(f"/v1/streams/{stream}", np.stack([SHORT, -SHORT], 1))
    page.goto(f"{service.url}/#{stream}")
    expect(page.locator("#lead-names text")).to_have_text(["II", "<b>V1"])
    dark = matplotlib.image.imread(io.BytesIO(page.locator("#paper").screenshot()))[:, :-99, :3].mean(2) < 0.4
    assert min(half.mean() for half in np.array_split(dark[len(dark) // 8 :], 2)) > 0.005


def test_real_fibrillation_shows_within_ten_seconds_of_its_start(page, client, service, real):
    header = real("cudb") / "cu06.hea"  # a validation record
    x, onset = read_recording(header).signal[:, 0], read_annotations(header, "atr", 250).flutter[0, 0]
    x, stream = x[onset - 20 * 250 :], client.open(250)
    page.goto(f"{service.url}/#{stream[-32:]}")
    for second in range(30):
        client.add(stream, x, 250 * second, 250 * (second + 1))
        episodes = client.ok("GET", stream)["summary"]["episodes"]
        assert second >= 20 or "VF" not in [episode["kind"] for episode in episodes]
    assert (episodes[-1]["kind"], episodes[-1]["end_s"]) == ("VF", pytest.approx(28.5, abs=0.4))
    expect(page.get_by_text("Ventricular fibrillation or flutter, now.")).to_be_visible()
    expect(page.locator("#bands").get_by_text("VF")).to_be_visible()
    expect(page.locator("#stream-state")).not_to_contain_text("The latest is N")
