"""`ecgjax review`, in Chromium."""

import json
import signal
from pathlib import Path

import pandas as pd
import pytest
import requests
from playwright.sync_api import expect

import ecgjax
from ecgjax.datasets.simulated import simulate
from tests.kit import finish, start, write_record
from tests.server.client import wait_for
from tests.server.test_page import ink_in

RECORDING, MARKS = simulate(1, 200)
NAME = "<img src=x onerror=alert(1)>"
expect.set_options(timeout=30_000)


def started(file, out):
    process = start("review", file, "--out", out)
    line = process.stdout.readline()
    assert line.startswith("Ready"), finish(process).err
    return process, line.split()[2]


@pytest.fixture(scope="module")
def _review(tmp_path_factory):
    folder = tmp_path_factory.mktemp("review")
    x = RECORDING.signal[:, 0]
    pd.DataFrame({"time_s": [i / 360 for i in range(len(x))], "II [mV]": x, "V1 [mV]": -x}).to_csv(
        folder / f"{NAME}.csv", index=False
    )
    process, url = started(folder / f"{NAME}.csv", folder / "out")
    yield url, folder / "out"
    process.terminate()
    assert "error" not in finish(process).err.replace(NAME, "")


@pytest.fixture
def review(_review):
    """The address and the file of a review without answers."""
    url, out = _review
    (file := out / f"{NAME}.corrections.csv").unlink(missing_ok=True)
    return url, file


@pytest.fixture
def page(browser, review):
    problems, page = [], browser.new_page()
    page.on("pageerror", problems.append)
    page.on("dialog", lambda dialog: (problems.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda r: r.url.startswith(("http://127.0.0.1:", "data:")) or problems.append(r.url))
    page.goto(review[0])
    expect(page.locator("#asked")).to_be_visible()
    yield page
    page.close()
    assert not problems


def press(page, key):
    page.wait_for_selector("#bar:not(.busy)")
    page.keyboard.press(key)
    page.wait_for_selector("#bar:not(.busy)")


def click_at(page, time, **options):
    page.wait_for_selector("#bar:not(.busy)")
    strip = page.locator(f'#paper svg[data-start="{int(time // 10 * 10)}"]')
    strip.click(position={"x": strip.bounding_box()["width"] * (time % 10) / 10, "y": 40}, **options)
    page.wait_for_selector("#bar:not(.busy)")


def stored(file):
    return pd.read_csv(file)[["time_s", "label"]].to_numpy().tolist()


@pytest.mark.parametrize("width", [1280, 390])
def test_the_first_screen_shows_the_beat_in_all_leads_and_the_keys(page, width):
    page.set_viewport_size({"width": width, "height": 800})
    page.reload()
    expect(page.locator("#context .marked")).to_be_in_viewport(ratio=0.99)
    expect(page.locator("#context .trace")).to_have_count(2)
    expect(page.get_by_text("not a medical device").first).to_be_in_viewport()
    for button in page.locator("#bar button").all():
        expect(button).to_be_in_viewport(ratio=1)
    assert ink_in(page.locator("#context")) > 0.005
    assert page.evaluate("document.documentElement.scrollWidth") == width


def test_one_key_answers_and_is_on_the_disk_and_can_be_undone_after_a_reload(page, review):
    asked, time = page.inner_text("#asked"), float(page.get_attribute("#context svg", "data-time"))
    press(page, "f")
    assert stored(review[1]) == [[pytest.approx(time, abs=1e-4), "F"]]
    expect(page.locator("#so-far")).to_contain_text("1 beat answered")
    expect(page.locator("#findings .finding")).to_contain_text("1 beat answered")
    expect(page.locator("#asked")).not_to_have_text(asked)
    wait_for(lambda: json.loads((review[1].parent / f"{NAME}.summary.json").read_text())["review"]["answered"] == 1)
    page.reload()
    expect(page.locator("#so-far")).to_contain_text("1 beat answered")
    press(page, "Control+z")
    expect(page.locator("#asked")).to_have_text(asked)
    assert stored(review[1]) == []
    press(page, "z")
    expect(page.locator("#said")).to_contain_text("nothing to undo")
    press(page, "q")
    expect(page.locator("#asked")).not_to_have_text(asked)
    assert not (review[1].parent / "earlier").exists()


def test_true_answers_lead_to_the_advice_to_stop(page):
    for _ in range(25):
        if page.locator("#settled").count():
            break
        time = float(page.get_attribute("#context svg", "data-time"))
        press(page, {"V": "v", "A": "s"}.get(MARKS.symbols[abs(MARKS.samples / 360 - time).argmin()], "n"))
    expect(page.get_by_text("More answers would change little")).to_be_in_viewport()


def test_a_beat_on_the_paper_is_relabelled_deleted_or_added_and_a_span_is_marked(page, review):
    beats = MARKS.samples[MARKS.symbols == "N"][:2] / 360
    labels = page.locator("#paper .label")
    count = labels.count()
    click_at(page, beats[1] + 0.05)
    press(page, "f")
    expect(page.locator("#paper .label[text-decoration]")).to_contain_text("F")
    expect(page.locator("#paper .marked")).to_be_in_viewport()
    press(page, "x")
    expect(labels).to_have_count(count - 1)
    click_at(page, beats[1] + 0.42)
    expect(page.locator("#target")).to_contain_text("No beat at")
    page.click("#bar [data-label=V]")
    expect(labels).to_have_count(count)
    click_at(page, 11.5)
    click_at(page, 25, modifiers=["Shift"])
    page.click("[data-span=AF]")
    expect(page.locator(".headline").first).to_contain_text("Atrial fibrillation or flutter (AF): one episode of 13.")
    expect(page.locator("#paper").get_by_text("AF").first).to_be_visible()
    assert [label for _, label in stored(review[1])] == ["F", "none", "V", "AF"]
    page.fill("#from", "n")
    page.press("#from", "v")
    page.click("[data-span=noise]")
    expect(page.locator("#said")).to_contain_text("a start and a later end")
    assert len(stored(review[1])) == 4


def test_in_print_it_is_the_report(page):
    page.emulate_media(media="print")
    for hidden in ("#bar", "#panel", "#span"):
        expect(page.locator(hidden)).to_be_hidden()
    expect(page.locator("#findings .warning").first).to_be_visible()


def test_the_guard_and_the_key_keep_others_out(review):
    url, file = review
    root, answer = url.rsplit("/", 2)[0], {"time_s": 5, "label": "V"}
    assert NAME[1:8] not in requests.get(f"{root}/").text
    assert requests.post(f"{root}/guessed/answer", json=answer).status_code == 404
    for headers in ({"Host": "evil.example"}, {"Origin": "http://evil.example"}, {"Sec-Fetch-Site": "cross-site"}):
        assert requests.post(f"{url}answer", json=answer, headers=headers).status_code == 403
    for bad, cause in (
        ({"time_s": 500}, "outside the recording"),
        ({"label": "?"}, "Choose from"),
        ({"time_s": "x"}, "time_s"),
    ):
        refusal = requests.post(f"{url}answer", json=answer | bad)
        assert (refusal.status_code, cause in refusal.json()["detail"]) == (422, True)
    assert not file.exists()


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
def test_an_answer_survives_the_end_of_the_process_and_so_does_a_row_from_elsewhere(stop):
    header = write_record(".", "a", RECORDING.signal, 360, ["MLII"])
    process, url = started(header, "out")
    assert requests.post(f"{url}answer", json={"time_s": 10, "end_s": 20, "label": "noise"}).ok
    with Path("out/a.corrections.csv").open("a") as file:
        file.write("30,noise,35\n")
    assert requests.post(f"{url}answer", json={"time_s": 50, "end_s": 52, "label": "noise"}).ok
    process.send_signal(stop)
    finish(process)
    if stop == signal.SIGINT:
        assert json.loads(Path("out/a.summary.json").read_text())["unreadable_s"] == 17
    assert ecgjax.predict(header, out="out").summary["unreadable_s"] == 17
