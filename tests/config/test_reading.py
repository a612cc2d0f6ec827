import pickle
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ecgjax import EcgjaxError
from ecgjax.config.checks import refuse_unused
from ecgjax.config.reading import load_config, shipped_configs, to_toml
from tests.mutation import mutations

DEMO = shipped_configs()["demo"].read_text()


@pytest.mark.parametrize("name", shipped_configs())
def test_a_resolved_config_reads_back_the_same(name):
    Path("again.toml").write_text(to_toml(load_config(name)))
    assert load_config("again.toml") == load_config(name)


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("train.epoch", 3, "unknown key train.epoch. Did you mean train.epochs?"),
        ("model.filter", [1], "unknown key model.filter. Did you mean model.filters?"),
        ("trian.epochs", 3, "unknown key trian. Did you mean train?"),
        ("train.epochs", 0, "train.epochs should be greater than or equal to 1, not 0"),
        ("train.epochs", True, "train.epochs should be a valid integer"),
        ("train.learning_rate", float("nan"), "train.learning_rate should be a finite number"),
        ("data.split", "record", "data.split should be 'beat' or 'patient'"),
        ("model.name", "vit", "model.name must be one of cnn, cnn-lstm, dilated-unet, ensemble"),
        ("model.pools", [2], "model.pools needs one entry for each of the 3 filters"),
        ("data.labels", "superclass", "Choose from aami"),
        ("epochs", 3, "unknown key epochs. Did you mean train.epochs or"),
        ("data.split", "\u201cbeat\u201d", "Replace the curly quotes"),
        ("data.cut", "segment", 'the labels "mitdb-5" need data.cut = "beat"'),
        ("data.sources.svdb.record", [1], "Did you mean data.sources.svdb.records?"),
        ("data.sources.vfdb", {}, "vfdb has none of the targets mitdb-5, only rhythm, noise"),
        ("data.share", 0.5, "must add up to 1"),
        ("seed.x", 1, "seed is a value"),
    ],
)
def test_a_mistake_names_the_key_and_the_remedy(key, value, message):
    with pytest.raises(EcgjaxError) as error:
        load_config("demo", {key: value})
    assert message in str(error.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_a_config_bears_any_encoding_and_line_end(encoding, end):
    Path("c.toml").write_bytes(f"# Übung\n{DEMO}".replace("\n", end).encode(encoding))
    assert load_config("c.toml") == load_config("demo")


@pytest.mark.parametrize(
    ("line", "cure"),
    [
        ('path = "C:\\Users\\ann\\ecg"', "Write a Windows path in single quotes"),
        ("standardize = True", "Write true in lower case"),
        ("annotator = \u201catr\u201d", "Replace the curly quotes"),
        ("annotator = atr", "Put text in quotes"),
    ],
)
def test_a_slip_in_the_toml_comes_with_its_cure(line, cure):
    Path("c.toml").write_text(DEMO.replace("[data]", f"[data]\n{line}"), "utf-8")
    with pytest.raises(EcgjaxError, match=cure):
        load_config("c.toml")


def test_a_choice_may_have_any_letter_case():
    choices = {"data.split": "Beat", "data.labels": "AAMI", "model.name": "CNN", "train.class_weights": "Sqrt"}
    assert load_config("Demo", choices) == load_config("demo", {key: value.lower() for key, value in choices.items()})


def test_records_may_be_numbers_and_paths_are_relative_to_the_config():
    Path("sub").mkdir()
    Path("sub/c.toml").write_text(DEMO.replace("[data]", '[data]\npath = "here"\nrecords = [100, "101"]'))
    data = load_config("sub/c.toml").data
    assert (data.records, data.path) == (("100", "101"), str(Path("sub/here").absolute()))


@given(mutations(DEMO.encode()))
def test_a_mutated_config_loads_or_gives_our_error(tmp_path_factory, content):
    path = tmp_path_factory.getbasetemp() / "mutated.toml"
    path.write_bytes(content)
    try:
        assert load_config(path).train.epochs >= 1
    except EcgjaxError as error:
        assert "mutated.toml" in str(error)


SECTIONS = load_config("demo").model_dump(exclude={"seed"}) | load_config("raw-signal").model_dump(
    include={"second_stage"}
)
KEYS = [f"{name}.{key}" for name, table in SECTIONS.items() for key in table]
VALUES = st.recursive(
    st.integers() | st.floats() | st.text(max_size=5) | st.booleans(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=2),
    max_leaves=4,
)


@given(st.sampled_from([*KEYS, "data", "model", "seed"]), VALUES)
def test_any_value_for_any_key_loads_or_gives_our_error(key, value):
    try:
        assert to_toml(load_config("demo", {key: value}))
    except EcgjaxError as error:
        assert str(error).startswith("demo: ")


@pytest.mark.parametrize(
    ("name", "changes", "message"),
    [
        ("raw-signal", {"train.sampling": "balanced"}, "train.sampling has no effect"),
        ("avanzato-m5", {"augment.splices": 0}, "augment.early_beats has no effect"),
        ("avanzato-m5", {"data.name": "table"}, "augment.splices has no effect"),
        ("avanzato-m5", {"data.name": "table", "train.epochs": 2, "augment.splices": 4}, "set train.epochs=10."),
    ],
)
def test_a_recipe_that_does_not_suit_the_data_gets_a_warning(name, changes, message, caplog):
    refuse_unused(load_config(name, changes))
    assert message in caplog.text


@pytest.mark.parametrize("name", ["demo", "raw-signal"])
def test_a_config_can_be_sent_to_another_process(name):
    assert pickle.loads(pickle.dumps(load_config(name))) == load_config(name)


def test_a_path_in_an_override_of_a_whole_section_is_relative_to_the_working_folder():
    config = load_config("demo", {"data": {"name": "table", "path": "beats.csv"}})
    assert config.data.path == str(Path("beats.csv").absolute())
