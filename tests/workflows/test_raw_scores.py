"""Scores from raw signal, pooled over records, with intervals over patients."""

import numpy as np
import pytest

from ecgjax.workflows.raw_scores import Tally


def tally(found, **given):
    """Each record has 100 V beats, of which so many are found, and no false ones."""
    pairs = {f"r{i}": np.repeat([["V", "V"], ["V", "N"]], [hits, 100 - hits], 0) for i, hits in enumerate(found)}
    return Tally(pairs, **given).beat_scores("bxb")


def test_errors_that_lie_in_few_patients_widen_the_interval():
    even, uneven = tally([80] * 10), tally([100] * 8 + [0] * 2)
    assert even["f1"]["V"] == uneven["f1"]["V"] == pytest.approx(2 * 800 / 1800)
    for score, value in (("sensitivity", 0.8), ("f1", 8 / 9)):
        narrow, wide = (scores["intervals"]["V"][score] for scores in (even, uneven))
        assert wide[0] < narrow[0] < value < narrow[1] < wide[1]


def test_the_records_of_one_patient_count_as_one():
    two_patients = tally([80] * 10, patients={f"r{i}": "ab"[i % 2] for i in range(10)})
    assert two_patients["intervals"]["V"] == dict.fromkeys(("sensitivity", "precision", "f1"))
