"""`ecgjax export`. Each file is loaded by its own runtime, and compared with the run on new signals."""

import json
import sys
from dataclasses import replace
from pathlib import Path

import jax
import numpy as np
import onnx
import onnxruntime
import pytest

import ecgjax
from ecgjax.data.windowing import Windowing
from ecgjax.datasets.simulated import simulate
from ecgjax.workflows import export_formats as export
from tests.kit import ON_A_TABLE, contents, example_table
from tests.models.shipped import ONE_OF_EACH, built, random_variables


def call(path, x):
    if Path(path).suffix == ".onnx":
        return onnxruntime.InferenceSession(path).run(["probabilities"], {"x": x})[0]
    return jax.export.deserialize(bytearray(Path(path).read_bytes())).call(x)


@pytest.mark.parametrize("name", ["model.stablehlo", pytest.param("model.onnx", marks=pytest.mark.slow)])
def test_the_file_scales_raw_windows_as_the_run_does(cli, trained, name):
    outcome = cli("export", trained.path, "--out", name)
    assert (outcome.status, "R peak at sample 32" in outcome.out) == (0, True), outcome.err
    x = np.float32(np.random.default_rng(1).normal(4, 7, (7, 64, 1)))
    x[0] = 3  # a flat line has no spread to divide by
    np.testing.assert_allclose(call(name, x), trained.probabilities(x), atol=1e-5)
    about = json.loads(Path("model.json").read_text())
    opset = {one.domain: one.version for one in onnx.load(name).opset_import}[""] if name.endswith("onnx") else None
    assert (about["jax_version"], about.get("onnx_opset")) == (jax.__version__, opset)
    assert (about["fs"], about["leads"], tuple(about["classes"]), about["unit"]) == (
        120,
        ["MLII"],
        trained.classes,
        "mV",
    )


@pytest.mark.slow
@pytest.mark.parametrize("file_format", export.FORMATS)
@pytest.mark.parametrize("name", ONE_OF_EACH)
def test_every_architecture_exports(trained, name, file_format):
    model, spec, config = built(name, dtype="bfloat16")
    manifest = trained.manifest.model_copy(update=vars(replace(spec, fs=spec.fs or 125)))
    config = config.model_copy(update={"second_stage": None})
    run = replace(trained, config=config, model=model, variables=random_variables(model, spec), manifest=manifest)
    assert export.export_run(run, file_format).difference < 1e-4


@pytest.mark.slow
def test_a_run_that_needs_context_says_so_and_takes_preprocessed_windows(cli):
    outcome = cli("export", "unseen-patients")
    assert ("cannot be exported, since it needs the patient's median beat" in outcome.out, outcome.status) == (True, 0)
    run, x = ecgjax.load_run("unseen-patients"), np.stack([simulate(n, 30, 250)[0].signal for n in (40, 41)])
    got = call("runs/unseen-patients/export/model.stablehlo", run.preprocess(x, 250)[:, 0])
    np.testing.assert_allclose(got, run.probabilities(x, 250), atol=1e-5)
    assert not json.loads(Path("runs/unseen-patients/export/model.json").read_text())["preprocessing_inside"]


@pytest.mark.slow
def test_a_run_on_a_table_of_unknown_rate_takes_its_rows(cli):
    example_table().to_csv("rows.csv", index=False)
    run = ecgjax.train("demo", data="rows.csv", overrides=ON_A_TABLE)
    assert "rows like those of the table" in cli("export", run.path).out
    x = np.float32(example_table().iloc[:3, :16])[..., None]
    np.testing.assert_allclose(call(run.path / "export/model.stablehlo", x), run.probabilities(x), atol=1e-5)


def test_a_file_that_disagrees_with_the_run_is_not_written(cli, trained, monkeypatch):
    scaled = Windowing.scaled
    monkeypatch.setattr(
        Windowing, "scaled", lambda self, spec, x: scaled(self, spec, x) if type(x) is np.ndarray else x
    )
    outcome = cli("export", trained.path, "--out", "m.stablehlo")
    assert (outcome.status, "differ from the run's" in outcome.err, contents(".")) == (2, True, {})


def test_only_an_earlier_export_is_written_over(cli, run_copy, on_recordings):
    assert [cli("export", run_copy, "--out", name).status for name in ("a.bin", "a.bin", "a.stablehlo")] == [0, 0, 0]
    Path("notes.txt").write_text("mine")
    before = contents(".")
    for run, arguments, message in [
        (run_copy, ["--out", run_copy / "run.stablehlo"], "run.json exists, and is not from an export"),
        (run_copy, ["--out", "notes.txt"], "notes.txt exists"),
        (on_recordings.path, ["--out", "a.bin"], "describes a.stablehlo, of another model"),
        (run_copy, ["--out", "b.json"], "does not suit"),
        (run_copy, ["--out", "b.onnx", "--format", "stablehlo"], "does not suit"),
        (run_copy, ["--out", "."], "does not suit"),
        (run_copy, ["--format", "onx"], "Did you mean onnx?"),
    ]:
        outcome = cli("export", run, *arguments)
        assert (outcome.status, message in outcome.err) == (2, True), outcome.err
    assert contents(".") == before


def test_without_the_extra_onnx_says_what_to_install(cli, trained, monkeypatch):
    monkeypatch.setitem(sys.modules, "jax2onnx", None)
    assert 'pip install ".[onnx]"' in cli("export", trained.path, "--out", "m.onnx").err
