import os
import shutil
from pathlib import Path

import hypothesis
import jax
import pytest

import ecgjax
from ecgjax.cli import main
from ecgjax.config.plugins import AUGMENTATIONS, LOSSES
from ecgjax.config.sections.models import OUTSIDE_MODELS
from ecgjax.terminal import log
from tests.kit import ON_RECORDINGS, TINY, Outcome, write_recordings

jax.config.update("jax_num_cpu_devices", 2)
# The tests' arrays are tiny, so their time goes into compiling. Processes that they start inherit this.
os.environ.setdefault("XLA_FLAGS", "--xla_backend_optimization_level=0 --xla_llvm_disable_expensive_passes=true")
hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=100)
hypothesis.settings.load_profile("seeded")
REAL_DATA = os.environ.get("ECGJAX_DATA")


@pytest.fixture(scope="session", autouse=True)
def _no_data_unless_asked_for(tmp_path_factory):
    os.environ.pop("ECGJAX_DATA", None)
    os.environ["XDG_CACHE_HOME"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    log.handlers, log.propagate = [], True


@pytest.fixture
def forget_plugins():
    """A function after which, as after the test, nothing is registered."""

    def forget():
        for registry in (OUTSIDE_MODELS, LOSSES, AUGMENTATIONS):
            registry.clear()

    yield forget
    forget()


@pytest.fixture
def as_accelerator(monkeypatch):
    """A function after whose call ecgjax takes the CPU for an accelerator with so much memory."""

    def pretend(memory=16 << 30):
        monkeypatch.setattr("ecgjax.ops.devices.on_cpu", lambda: False)
        monkeypatch.setattr("ecgjax.ops.devices.accelerator_bytes", lambda: memory)

    return pretend


@pytest.fixture(scope="session")
def real():
    """The folder of a real data set, by name."""

    def folder(name):
        if not REAL_DATA or not Path(REAL_DATA, name).is_dir():
            pytest.skip(f"needs the {name} data set under $ECGJAX_DATA")
        return Path(REAL_DATA, name)

    return folder


@pytest.fixture
def cli(capsys):
    """Run the command line in this process."""

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as end:
            main([str(argument) for argument in arguments])
        return Outcome(end.value.code, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def trained(tmp_path_factory):
    """A tiny trained run. Tests that write to it take `run_copy`."""
    return ecgjax.train("demo", out=tmp_path_factory.mktemp("runs") / "tiny", overrides=TINY)


@pytest.fixture(scope="session")
def on_recordings(tmp_path_factory):
    """A tiny run on a folder of recordings."""
    folder = tmp_path_factory.mktemp("project")
    return ecgjax.train("demo", data=write_recordings(folder / "files"), out=folder / "run", overrides=ON_RECORDINGS)


@pytest.fixture
def run_copy(trained, tmp_path):
    return shutil.copytree(trained.path, tmp_path / "moved")


@pytest.fixture(scope="session")
def browser():
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if path is None:
        pytest.skip("needs Chromium on the PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def visit(browser):
    """Open a page. The test fails on any script error, dialog, or request for another file."""
    problems, page = [], browser.new_page()
    page.on("pageerror", problems.append)
    page.on("dialog", lambda dialog: (problems.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda r: r.is_navigation_request() or r.url.startswith("data:") or problems.append(r.url))

    def open_page(path):
        page.goto(Path(path).absolute().as_uri())
        return page

    yield open_page
    page.close()
    assert not problems
