import json
from pathlib import Path

import pytest

from tests.io.forms import PLAIN, TABLES
from tests.kit import contents, write_annotated


def test_predictions_of_another_file_of_the_same_name_are_set_aside(cli):
    for person, content in (("ann", PLAIN), ("bob", TABLES["apple"])):
        Path(person).mkdir()
        Path(person, "ecg.csv").write_text(content, "utf-8")
    cli("predict", "ann/ecg.csv")
    assert "were moved" not in cli("predict", "ann/ecg.csv").err
    of_ann = contents("predictions")
    assert f"moved to {Path('predictions/earlier/ecg-1')}" in cli("predict", "bob/ecg.csv").err
    assert contents("predictions/earlier/ecg-1") == of_ann
    source = str(Path("bob/ecg.csv").resolve())
    assert json.loads(Path("predictions/ecg.summary.json").read_text())["source"] == source
    assert source in Path("predictions/ecg.html").read_text()


def test_predictions_of_a_file_that_has_changed_are_set_aside(cli):
    for content in (PLAIN, PLAIN[: len(PLAIN) // 2]):
        Path("ecg.csv").write_text(content)
        outcome = cli("predict", "ecg.csv")
    assert "whose content, model or options were not these" in outcome.err


@pytest.mark.parametrize(("options", "stem"), [([], "metrics"), (["--raw"], "ec57")])
def test_scores_on_another_data_set_are_set_aside(run_copy, cli, options, stem):
    cli("evaluate", run_copy, "--data", write_annotated("first", [20]), *options)
    first = contents(run_copy / "evaluation")
    assert "were moved" in cli("evaluate", run_copy, "--data", write_annotated("second", [21]), *options).err
    assert contents(run_copy / f"evaluation/earlier/{stem}-1") == first
    assert json.loads((run_copy / f"evaluation/{stem}.json").read_text())["source"] == str(Path("second").resolve())
