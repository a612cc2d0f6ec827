"""The public names and flags. Scripts rely on each of them, so this file may grow but never shrink."""

import inspect
import subprocess
import sys
from pathlib import Path

import pytest
import typer

import ecgjax
from ecgjax.cli import app
from ecgjax.config.reading import shipped_configs
from tests.kit import ROOT

FUNCTIONS = {
    "adapt": "run * data out overrides",
    "analyze": "run * data out overrides features",
    "analyze_model": "apply params init x labels * out patients classes fs leads columns centres overrides features",
    "analyze_torch": "module x labels * out patients classes fs leads layers channels_first columns centres "
    "overrides features",
    "build_model": "config data",
    "compare": "a b * data out overrides",
    "crossval": "config * folds data out overrides",
    "delineate": "recording * lead fs",
    "embed": "recordings * run out lead fs unit covariates",
    "ensemble": "runs * out data",
    "evaluate": "run * data out raw lead by",
    "explain": "recording * run label at lead fs out covariates unit",
    "export": "run * format out",
    "load_data": "config * data overrides",
    "load_run": "path",
    "predict": "recording * run lead fs out report covariates unit corrections annotations",
    "read_recording": "path * fs lead",
    "register_augmentation": "name",
    "register_loss": "name",
    "register_model": "name",
    "save_run": "path config variables * data overrides",
    "sliding_features": "x window",
    "sweep": "config vary * seeds data out overrides",
    "temporal_features": "x",
    "train": "config * data out overrides resume",
}
FLAGS = {
    "adapt": "--data --out --set --plugin",
    "analyze": "--out --data --question --set --plugin",
    "compare": "--data --out --set --plugin",
    "configs": "",
    "crossval": "--folds --data --out --set --plugin",
    "download": "--to",
    "embed": "--run --out --lead --fs --unit --covariate --plugin",
    "ensemble": "--out --data --plugin",
    "evaluate": "--data --out --raw --lead --by --plugin",
    "explain": "--run --label --at --lead --fs --unit --out --covariate --plugin",
    "export": "--format --out --plugin",
    "predict": "--run --lead --fs --unit --out --corrections --annotations --no-report --reasons --covariate "
    "--covariates --plugin",
    "review": "--out --run --lead --fs --unit --annotations --port --no-browser --plugin",
    "serve": "--run --host --port --store --plugin",
    "sweep": "--vary --seeds --data --out --set --plugin",
    "train": "--data --out --set --resume --coordinator --hosts --host-id --plugin",
}


def test_the_public_names_and_their_arguments():
    assert set(ecgjax.__all__) == {*FUNCTIONS, "EcgjaxError", "Recording", "Run"}
    for name, expected in FUNCTIONS.items():
        parameters = inspect.signature(getattr(ecgjax, name)).parameters.values()
        positional, keyword = (
            [p.name for p in parameters if (p.kind == p.KEYWORD_ONLY) == only] for only in (False, True)
        )
        assert " ".join(positional + ["*"] * bool(keyword) + keyword) == expected
    assert {"signal", "fs", "leads", "calibrated", "warnings"} <= set(ecgjax.Recording.__annotations__)
    assert {"path", "config", "classes", "model", "variables", "preprocess", "probabilities", "embeddings"} <= {
        *ecgjax.Run.__annotations__,
        *dir(ecgjax.Run),
    }


def test_the_commands_and_their_flags():
    commands = typer.main.get_command(app).commands
    assert {
        name: " ".join(o for p in c.params for o in p.opts if o.startswith("--")) for name, c in commands.items()
    } == FLAGS


@pytest.mark.parametrize(
    ("arguments", "status", "expected"),
    [
        (["-m", "ecgjax", "--help"], 0, "predict"),
        (["-m", "ecgjax", "configs"], 0, "ferretti-deep"),
        ([ROOT / "train.py", "demo", "--set", "train.epoch=1"], 2, "error: demo: unknown key train.epoch."),
        ([ROOT / "train.py", "demo", "--set", "model.filter=[1]"], 2, "Did you mean model.filters?"),
        ([ROOT / "train.py", "demo", "--set", "epochs"], 2, "KEY=VALUE"),
        ([ROOT / "analyze.py", "--help"], 0, "RUN"),
    ],
)
def test_help_and_config_errors_answer_without_jax(arguments, status, expected):
    done = subprocess.run([sys.executable, "-X", "importtime", *arguments], capture_output=True, text=True, cwd=ROOT)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert (done.returncode, "jax" in imported, "ecgjax.cli" in imported) == (status, False, True)
    assert expected in (done.stderr if status else done.stdout)


def test_every_shipped_config_is_listed_with_its_purpose(cli):
    lines = cli("configs").out.splitlines()
    assert [line.split()[0] for line in lines] == list(shipped_configs())
    assert all(line.endswith(".") for line in lines)


def test_an_error_names_an_option_as_its_user_would_type_it(cli):
    Path("a.csv").write_text("ecg\n" + "0.1\n0.3\n" * 500)
    assert "Pass it, as in --fs 250." in cli("predict", "a.csv").err
    with pytest.raises(ecgjax.EcgjaxError, match=r"Pass it, as in fs=250\."):
        ecgjax.predict("a.csv")
