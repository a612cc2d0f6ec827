"""`load_data`, `build_model` and `run.preprocess`. The witness is what `train` does with the same config."""

from unittest import mock

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import special

import ecgjax
from ecgjax import EcgjaxError
from ecgjax.training.steps import Learner
from tests.kit import ON_RECORDINGS, TINY, pulses


def joined(batches):
    return map(np.concatenate, zip(*batches, strict=True))


@pytest.mark.usefixtures("forget_plugins")
def test_training_batches_are_those_that_train_gives_its_model():
    ecgjax.register_augmentation("offset")(lambda key, x: x + jax.random.normal(key))
    augment = {"shift": 0.2, "roll": True, "gain": 0.2, "noise": 0.1, "custom": ["offset"]}
    settings, seen, step = TINY | {"augment": augment, "train.epochs": 2}, {}, Learner.step

    def noting(self, state, x, labels):
        def note(number, device, x, labels):
            seen[int(number), int(device)] = np.array(x), np.array(labels)

        jax.debug.callback(note, state.step, jax.lax.axis_index("devices"), x, labels[0])
        return step(self, state, x, labels)

    with mock.patch.object(Learner, "step", noting):
        run = ecgjax.train("demo", overrides=settings)
    data = ecgjax.load_data("demo", overrides=settings)
    x, labels = joined(batch for epoch in range(2) for batch in data.batches("train", epoch=epoch))
    expected_x, expected_labels = joined(seen[key] for key in sorted(seen))
    np.testing.assert_allclose(x, expected_x, atol=1e-5)
    np.testing.assert_array_equal(labels, expected_labels)
    assert (data.classes, data.fs, data.leads) == (run.classes, 120, ("MLII",))


def test_the_test_batches_and_a_built_model_give_the_runs_predictions(trained):
    data = ecgjax.load_data("demo", overrides=TINY)
    x, labels = joined(data.batches("test"))
    logits, _ = ecgjax.build_model("demo", data).apply(trained.variables, x)  # with the overrides of its data
    table = pd.read_csv(trained.path / "predictions.csv")
    assert [data.classes[label] for label in labels] == list(table["true"])
    np.testing.assert_allclose(special.softmax(logits, 1), table.filter(like="p_"), atol=1e-5)


def test_another_configs_model_gets_the_classes_of_the_data():
    data = ecgjax.load_data("demo", overrides=TINY)
    model, (x, _) = ecgjax.build_model("resnet-ptbxl", data), next(data.batches("validation"))
    (logits, activations), _ = jax.eval_shape(lambda: model.init_with_output(jax.random.key(0), x))
    assert (logits.shape, "stem" in activations) == ((16, len(data.classes)), True)


def test_each_window_of_a_long_recording_has_its_label(on_recordings):
    data = ecgjax.load_data("demo", data=on_recordings.config.data.path, overrides=ON_RECORDINGS)
    x, labels = joined(data.batches("test"))
    assert len(x) > len(pd.read_csv(on_recordings.path / "predictions.csv"))
    spikes = (np.diff(np.sign(x[..., 0] - 1.5)) > 0).sum(1)
    assert spikes[labels == data.classes.index("fast")].min() > spikes[labels == data.classes.index("slow")].max()


def test_several_targets_come_by_name_and_dense_ones_by_position():
    data = {"name": "simulated", "cut": "strip", "fs": 128, "window": 256, "targets": ["beats", "segment-3"]}
    loaded = ecgjax.load_data("demo", overrides={"data": data, "model": {"name": "dilated-unet"}})
    for split in ("train", "test"):
        x, labels = next(loaded.batches(split))
        assert {name: array.shape for name, array in labels.items()} == {"beats": (len(x), 64), "segment-3": (len(x),)}


def test_mistakes_are_named():
    data = ecgjax.load_data("demo", overrides=TINY)
    with pytest.raises(EcgjaxError, match=r"no split 'valid'\. .*validation"):
        data.batches("valid")
    with pytest.raises(EcgjaxError, match="epoch must be"):
        data.batches("train", epoch=-1)
    with pytest.raises(EcgjaxError, match=r"what ecgjax\.load_data returned, not str"):
        ecgjax.build_model("demo", "mitdb")
    with pytest.raises(EcgjaxError, match=r'data\.cut = "beat-in-context"'):
        ecgjax.build_model("unseen-patients", data)


def test_preprocess_scales_each_window_and_leads_to_the_runs_probabilities(trained, on_recordings):
    beats = np.random.default_rng(0).normal(5, 3, (3, 64, 1))
    standardized = (beats - beats.mean(1, keepdims=True)) / beats.std(1, keepdims=True)
    np.testing.assert_allclose(trained.preprocess(beats), standardized[:, None], atol=1e-5)

    x = np.stack([pulses(rate, 7, fs=200) for rate in (50, 150)])
    windows = on_recordings.preprocess(x, fs=200)
    assert windows.shape == (2, 4, 150, 1)
    logits = jax.vmap(lambda own: on_recordings.model.apply(on_recordings.variables, own)[0].mean(0))(windows)
    np.testing.assert_allclose(special.softmax(logits, 1), on_recordings.probabilities(x, fs=200), atol=1e-5)
