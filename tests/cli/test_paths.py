"""Paths as users type them."""

from pathlib import Path

import pytest

import ecgjax
from ecgjax.config.reading import load_config
from ecgjax.io.paths import local_path
from tests.io.forms import PLAIN
from tests.kit import TINY, flags


@pytest.fixture
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    (tmp_path / "home").mkdir()
    return tmp_path / "home"


@pytest.mark.parametrize(
    "command",
    [
        ["train", "demo", "--out"],
        ["train", "demo", "--data"],
        ["crossval", "demo", "--out"],
        ["compare", "demo", "demo", "--out"],
        ["evaluate", "unseen-patients", "--out"],
        ["predict", "a.csv", "--out"],
        ["download", "mitdb", "--to"],
    ],
    ids=" ".join,
)
def test_a_url_is_refused_before_any_work(cli, monkeypatch, command):
    monkeypatch.setenv("ECGJAX_MIRROR", "http://127.0.0.1:9")
    outcome = cli(*command, "gs://bucket/run")
    assert (outcome.status, "gs://bucket/run is a URL" in outcome.err, list(Path().iterdir())) == (2, True, [])


@pytest.mark.slow
def test_a_tilde_is_the_home_folder_in_every_path(cli, home):
    (home / "a.csv").write_text(PLAIN)
    assert cli("train", "demo", *flags(TINY), "--out", "~/run").status == 0
    assert cli("evaluate", "~/run", "--out", "~/scores").status == 0
    assert cli("predict", "~/a.csv", "--run", "~/run", "--out", "~/labels").status == 0
    assert cli("compare", "~/run", "~/run").status == 0
    assert {path.name for path in home.iterdir()} == {"a.csv", "run", "scores", "labels"}
    assert list(Path().iterdir()) == [Path("home")]
    assert load_config("~/run/config.toml", data="~/data").data.path == str(home / "data")
    assert ecgjax.load_run("~/run").path == home / "run"


@pytest.mark.parametrize("given", ["./~", "./~/a", "~lock.csv", "./gs:/a"])
def test_a_path_is_expanded_only_once(home, given):
    assert local_path(local_path(given)) == Path(given).absolute()
