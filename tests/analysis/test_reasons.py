"""The edits and the search behind `explain`, with scores that are written by hand."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage, special

from benchmarks.planted import PROPERTIES, planted
from ecgjax.analysis.perturbations.excerpts import Excerpts
from ecgjax.analysis.reasons.averaging import average_beats
from ecgjax.analysis.reasons.edits import Edit, edits_of
from ecgjax.analysis.reasons.reference import REFERENCE_FILE, read_references, write_references
from ecgjax.analysis.reasons.search import Reasons, Trial, find_reasons
from ecgjax.analysis.reasons.statements import normal_references
from ecgjax.analysis.reasons.survey import _typical
from ecgjax.data.from_tables import dataset_of_arrays
from ecgjax.editing.excerpt import P_ON, QRS_ON
from ecgjax.errors import EcgjaxError
from ecgjax.reading.fiducials import delineated
from tests.kit import TWELVE_LEADS, twelve_leads

FS, MIDDLE, MARGIN = 125, 150, 162


def excerpts_of(differ, patients=12):
    examples = planted(differ, 48, 0, seconds=2.4, patients=patients)
    return Excerpts(dataset_of_arrays({**examples._asdict(), "fs": FS}))


@pytest.fixture(scope="module")
def excerpts():
    return excerpts_of(PROPERTIES)


@pytest.fixture(scope="module")
def references(excerpts):
    return average_beats(excerpts, None, 0)


def level(x, seconds):
    return x[:, MIDDLE + round(seconds * FS) + np.arange(-1, 2)].mean(1) - x[:, MIDDLE - 12 : MIDDLE - 9].mean(1)


# Each is positive for class 1, and reads nothing but its property.
LOGITS = {
    "timing": lambda x: 0.5 * (x[:, 20 : MIDDLE - 50].argmax(1) + 20 - (MIDDLE - 98)),
    "P": lambda x: -30 * level(x, -0.17),
    "QRS": lambda x: 40 * (x[:, MIDDLE - 2 : MIDDLE + 3].mean(1) / x[:, MIDDLE - 1 : MIDDLE + 2].max(1) - 0.7),
    "ST": lambda x: 60 * (level(x, 0.11) - 0.07),
    "T": lambda x: -15 * level(x, 0.3),
}


def by(logit):
    def score(signals):
        p = special.expit(logit(np.stack(signals)[:, MARGIN:-MARGIN, 0]))
        return np.column_stack([1 - p, p])

    return score


@pytest.mark.parametrize(("name", "label"), [*((name, "1") for name in PROPERTIES), ("T", "0"), ("QRS", "0")])
def test_the_first_reason_is_the_one_property_that_the_score_reads(excerpts, references, name, label):
    found = [
        find_reasons(excerpt, references, by(LOGITS[name]), ["0", "1"], [label])[0]
        for excerpt in excerpts.of(np.arange(int(label), 20, 2))
    ]
    assert sum(bool(one.first) and one.first.edit.wave == name for one in found) >= 8


def test_a_score_that_any_edit_disturbs_has_no_wave_as_its_reason_since_the_shams_disturb_it_too(excerpts, references):
    (excerpt,) = excerpts.of(np.array([1]))
    fragile = by(lambda x: np.where((x == excerpt.x[MARGIN:-MARGIN, 0]).all(1), 3.0, -3.0))
    (found,) = find_reasons(excerpt, references, fragile, ["0", "1"], ["1"])
    shapes = [trial for trial in found.trials if trial.edit.kind == "shape"]
    assert [(trial.after < 0.1, trial.effect, trial.decides) for trial in shapes] == [(True, 0, False)] * 4


def test_a_class_that_the_run_does_not_recognise_gets_no_reason(excerpts, references):
    (excerpt,) = excerpts.of(np.array([1]))
    (found,) = find_reasons(excerpt, replace(references, unrecognised=("1",)), by(LOGITS["T"]), ["0", "1"], ["1"])
    assert (found.trials, found.probability > 0.9) == ([], True)


def test_the_averaged_beats_are_the_simulated_ones_and_never_those_of_a_few_patients(references):
    for beat, t_wave in ((references.reference, 0.3), (references.others, -0.3)):
        peak = beat.fiducials[3]
        assert beat.x[[peak, peak + round(0.29 * FS)], 0] == pytest.approx([1.05, t_wave], abs=0.12)
    assert (references.name, references.usual, references.reference.patients) == ("0", ("0",), 12)
    assert average_beats(excerpts_of(PROPERTIES, patients=4), None, 0) is None


def test_of_many_patients_those_are_averaged_that_the_network_finds_most_clearly_normal():
    examples = planted((), 180, 0, seconds=2.4, patients=90)
    excerpts, heights = Excerpts(dataset_of_arrays({**examples._asdict(), "fs": FS})), examples.x[:, MIDDLE]
    tall, low = (average_beats(excerpts, lambda rows, s=sign: s * heights[rows], 0).reference for sign in (1, -1))
    assert (tall.patients, tall.x.max() > 1.2 * low.x.max()) == (30, True)


def test_the_averaged_beats_are_stored_and_a_damaged_file_is_named(references, tmp_path):
    write_references(tmp_path, references)
    stored = read_references(tmp_path)
    np.testing.assert_allclose(stored.others.x, references.others.x, rtol=1e-3)
    assert (stored.usual, stored.reference.rr) == (references.usual, references.reference.rr)
    text = (tmp_path / REFERENCE_FILE).read_text()
    for damaged in (text[:100], "[]", text.replace('"fs": 125', '"fs": -125'), text.replace('"rr": ', '"rr": -')):
        (tmp_path / REFERENCE_FILE).write_text(damaged)
        with pytest.raises(EcgjaxError, match=REFERENCE_FILE):
            read_references(tmp_path)


def whole(x, fs):
    return delineated([x], fs, [1], range(len(x)), [range(len(x))], None)[0]


def edits(x):
    excerpt = whole(x, 250)
    averaged = normal_references().fitted_to(excerpt, TWELVE_LEADS, rescale=False).reference
    return (
        excerpt,
        averaged,
        {(one.wave, one.kind, one.leads): one for one in edits_of(excerpt, TWELVE_LEADS, averaged)},
    )


def test_an_edit_changes_its_wave_in_its_leads_and_the_sham_changes_no_wave():
    excerpt, _, found = edits(twelve_leads(axis=-40, rate=55, fs=250).signal)
    edit, waves = found["QRS", "shape", "anterior leads"], excerpt.wave_numbers()
    real, sham = np.abs(edit.x - excerpt.x), np.abs(edit.sham - excerpt.x)
    assert np.array(TWELVE_LEADS)[real.any(0)].tolist() == ["V1", "V2", "V3", "V4"]
    assert (real[waves == 1].sum() > 0.9 * real.sum(), real[np.isin(waves, (0, 3))].any()) == (True, False)
    assert (sham[waves < 4].any(), sham.max()) == (False, pytest.approx(real.max(), rel=0.05))


def test_a_wave_whose_effect_is_spread_over_the_leads_outranks_a_weaker_one_that_lies_in_one_group():
    excerpt, _, _ = edits(twelve_leads(axis=-40, rate=55, fs=250).signal)
    references, waves = normal_references().fitted_to(excerpt, TWELVE_LEADS, rescale=False), excerpt.wave_numbers()
    middles = [ndimage.binary_erosion(waves == wave, iterations=4) for wave in (1, 3)]
    shapes = [edit for edit in edits_of(excerpt, TWELVE_LEADS, references.reference) if edit.kind == "shape"]

    def score(signals):
        """The complexes in II, V2 and V6 each add 1 to the logit, and the T wave in V6 adds 1.5."""
        of_shape = np.array([any(np.array_equal(x, edit.x) for edit in shapes) for x in signals])
        qrs, t = ((np.stack(signals) != excerpt.x)[:, middle].any(1) for middle in middles)
        p = special.expit(2 - of_shape * (qrs[:, [1, 7, 11]].sum(1) + 1.5 * t[:, 11]))
        return p[:, None]

    (found,) = find_reasons(excerpt, references, score, ["LVH"], ["LVH"])
    deciding = [(trial.edit.wave, trial.edit.leads) for trial in found.trials if trial.decides]
    assert (found.first.edit.wave, ("T", "lateral leads") in deciding) == ("QRS", True)


def test_first_reasons_are_counted_by_wave_however_they_divide_among_the_leads():
    def reasons(wave, leads):
        edit = Edit(wave, "shape", leads, [], None, None, None)
        return Reasons("LVH", 0.9, [Trial(edit, 0.9, 0.1, 0.9, decides=True)], None, None)

    found = [reasons("T", "lateral")] * 4 + [reasons("QRS", "lateral")] * 3 + [reasons("QRS", "anterior")] * 2
    typical = _typical(found)
    assert (typical.example.first.edit.wave, typical.count, typical.alike, typical.tried) == ("QRS", 5, 3, 9)


def test_a_missing_lead_stays_missing():
    x = twelve_leads(fs=250).signal * (np.arange(12) < 6)
    found = edits(np.float32(x))[2]
    assert {leads for _, _, leads in found} == {"inferior leads", "lateral leads", "all leads"}
    assert not any(one.x[:, 6:].any() or one.sham[:, 6:].any() for one in found.values())


def test_a_long_pr_interval_and_a_fast_rate_become_those_of_the_averaged_beat():
    slow = np.repeat(twelve_leads(rate=90, seconds=7, fs=125).signal, 3, 0)  # all is half as long again
    excerpt, averaged, found = edits(slow)

    def pr(one):
        return np.median(one.fiducials[:, QRS_ON] - one.fiducials[:, P_ON])

    normal, shortened = (
        averaged.fiducials[QRS_ON] - averaged.fiducials[P_ON],
        whole(found["P", "duration", "all leads"].x, 250),
    )
    assert (pr(excerpt) > normal + 15, pr(shortened)) == (True, pytest.approx(normal, abs=5))
    np.testing.assert_allclose(shortened.peaks, excerpt.peaks, atol=1)
    _, _, found = edits(twelve_leads(rate=110, fs=250).signal)
    np.testing.assert_allclose(np.diff(whole(found["timing", "rate", "all leads"].x, 250).peaks), averaged.rr, atol=2)
