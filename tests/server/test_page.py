"""The service's page, in Chromium."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from benchmarks.service import Service
from tests.kit import write_record
from tests.server.client import FS, X, as_text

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
    expect(page.locator("#upload-error")).to_contain_text("Enter the lead")
    page.fill("#lead", "RESP")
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
