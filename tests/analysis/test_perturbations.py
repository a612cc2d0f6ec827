"""Models that read one thing, on simulated ECG whose classes differ in more than that."""

from itertools import product

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.planted import PROPERTIES, planted
from ecgjax.analysis.jax_network import JaxNetwork
from ecgjax.analysis.perturbations import doses
from ecgjax.analysis.perturbations.donors import choose_trials
from ecgjax.analysis.perturbations.effects import effects
from ecgjax.analysis.perturbations.excerpts import Excerpts
from ecgjax.analysis.perturbations.experiment import perturb
from ecgjax.analysis.perturbations.mean_beats import mean_beat
from ecgjax.analysis.perturbations.properties import lead_sets, replaced
from ecgjax.config.reading import load_config
from ecgjax.data.from_tables import dataset_of_arrays
from ecgjax.data.loading import load_dataset
from ecgjax.editing.excerpt import PEAK, WAVES

FS = 125
TIME = np.arange(200) / FS - 0.8
BEATS = planted(PROPERTIES, 48, 0, patients=8)
TWELVE = ["I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6"]


def excerpts_of(examples, **more):
    return Excerpts(dataset_of_arrays({**examples._asdict(), "fs": np.array(FS), **more}))


@pytest.fixture(scope="module")
def beats():
    return excerpts_of(BEATS)


def between(x, start, stop):
    return x[:, (start <= TIME) & (stop >= TIME), 0]


def level(x, start, stop):
    """Against the PR segment."""
    return between(x, start, stop).mean(1) - between(x, -0.11, -0.09).mean(1)


READERS = {
    "timing": lambda x: between(x, -0.75, -0.5).max(1),
    "P": lambda x: level(x, -0.19, -0.15),
    "QRS": lambda x: level(x, -0.02, 0.02) / level(x, -0.001, 0.001),
    "ST": lambda x: level(x, 0.1, 0.13),
    "T": lambda x: level(x, 0.28, 0.32),
}


def reading(measure, examples):
    """A network of four filters. The second holds the measure, and alone decides, midway between the classes."""
    low, high = (float(measure(examples.x)[examples.labels == label].mean()) for label in (0, 1))

    def apply(_, x, edit=lambda name, m: m):
        score = 8 * (measure(x) - (low + high) / 2) / (high - low or 1)
        m = edit("read", jnp.stack([x.mean((1, 2)), score, x.std((1, 2)), x[:, 0, 0]], 1))
        return jnp.stack([0 * m[:, 1], m[:, 1]], 1), {"read": m}

    return JaxNetwork(apply, {}, lambda key: {}, examples.x.shape[1:])


def table_of(network, excerpts, properties=PROPERTIES, recognised=("0", "1")):
    return effects(network, excerpts, choose_trials(excerpts.data, 24, 0), list(properties), set(recognised))[0]


def used(table):
    return {name: set(rows.loc[rows["used"], "property"]) for name, rows in table.groupby("class")}


@pytest.mark.parametrize("name", READERS)
def test_a_model_that_reads_one_property_uses_that_and_no_other(beats, name):
    table = table_of(reading(READERS[name], BEATS), beats)
    assert used(table) == {"0": {name}, "1": {name}}
    found = table[table["used"]]
    assert ((found["effect_low"] > 0.5) & (found["sham"].abs() < 0.1)).all()
    assert ((table["effect_low"] <= table["effect"]) & (table["effect"] <= table["effect_high"])).all()


def test_a_constant_model_uses_nothing(beats):
    table = table_of(reading(lambda x: 0 * x[:, 0, 0], BEATS), beats)
    assert (table["used"].any(), set(table["effect"]), set(table["p"])) == (False, {0}, {1})


def test_an_effect_that_is_sure_but_small_is_not_a_use(beats):
    def measure(x):
        return READERS["T"](x) + 0.25 * READERS["P"](x)

    row = table_of(reading(measure, BEATS), beats).set_index(["class", "property"]).loc["1", "P"]
    assert (row["p"] < 0.01, 0 < row["effect"] < 0.1, row["used"]) == (True, True, False)


def test_nothing_is_used_for_a_class_that_is_not_recognised_or_has_two_patients(beats):
    network = reading(READERS["T"], BEATS)
    assert used(table_of(network, beats, recognised=["0"])) == {"0": {"T"}, "1": set()}
    table = table_of(network, excerpts_of(BEATS._replace(patients=BEATS.patients % 2)))
    assert (table["effect"].max() > 0.8, table["p"].isna().all(), table["used"].any()) == (True, True, False)


@pytest.mark.parametrize("window", [slice(65, 160), slice(100, 200)], ids=["off centre", "starting at the R peak"])
def test_the_beat_is_found_wherever_the_windows_have_it(window):
    examples = BEATS._replace(x=BEATS.x[:, window])
    excerpts, t_wave = excerpts_of(examples), 137 - window.start
    assert abs(excerpts.beat_at - (100 - window.start)) <= 2
    perturbations = perturb(reading(lambda x: x[:, t_wave, 0], examples), excerpts, {"0", "1"}, 24, 0, True)
    assert used(perturbations.effects) == {"0": {"T"}, "1": {"T"}}
    assert ("P was not replaced, since it lies outside most windows." in perturbations.limits) == (window.start == 100)
    assert ("earliness" in perturbations.doses.units) == (window.start != 100)


@pytest.fixture(scope="module")
def segments():
    """Three leads, in each of which the classes differ in their rate and their T waves."""
    one = planted({"timing", "T"}, 32, 1, seconds=6, patients=8)
    examples = one._replace(x=one.x * np.float32([1, 0.8, 0.6]))
    return examples, excerpts_of(examples, leads=np.array(["I", "II", "V5"]))


def test_a_model_of_segments_that_reads_the_t_waves_of_one_lead_uses_both_and_nothing_else(segments):
    def depth_of_slow_waves(x):
        slow = x[:, :744, 1].reshape(len(x), -1, 8).mean(2)
        return jnp.sort(slow, 1)[:, :6].mean(1) - jnp.median(slow, 1)

    examples, excerpts = segments
    table = table_of(reading(depth_of_slow_waves, examples), excerpts, [*PROPERTIES, "lead I", "lead II", "lead V5"])
    assert (excerpts.beat_at, used(table)) == (None, {"0": {"T", "lead II"}, "1": {"T", "lead II"}})


def test_a_model_of_segments_that_counts_beats_uses_only_timing(segments):
    def count(x):
        return ((x[:, 1:, 0] > 0.55) & (x[:, :-1, 0] <= 0.55)).sum(1) * 1.0

    examples, excerpts = segments
    table = table_of(reading(count, examples), excerpts, [*PROPERTIES, "lead I"])
    assert used(table) == {"0": {"timing"}, "1": {"timing"}}


def test_regions_are_grafted_where_all_their_leads_are_there():
    assert lead_sets(["II"]) == {}
    assert list(lead_sets(["II", "V1"])) == ["lead II", "lead V1"]
    assert lead_sets([name.upper() for name in TWELVE])["inferior leads"] == [1, 2, 5]


def test_the_deciding_filter_carries_the_property_and_doses_move_only_what_is_read(beats):
    perturbations = perturb(reading(READERS["T"], BEATS), beats, {"0", "1"}, 24, 0, True)
    assert perturbations.conductances[["class", "property", "filters"]].to_numpy().tolist() == [
        ["0", "T", "2"],
        ["1", "T", "2"],
    ]
    np.testing.assert_allclose(
        perturbations.conductances[["share", "share_low", "even"]], [[1, 1, 0.25]] * 2, atol=1e-3
    )

    curves = perturbations.doses.curves.query("`class` == '0'").set_index(["measure", "dose"])
    assert (np.diff(curves.loc["T height", "probability"]) > 0).all()
    assert (curves.loc["T height", -1]["probability"] < 0.1, curves["sham"].min() > 0.9) == (True, True)
    assert curves.loc[["earliness", "P height"], "probability"].min() > 0.9


@pytest.mark.parametrize(
    ("measure", "dose", "read", "expected"),
    [
        ("P height", 2, READERS["P"], lambda before: 2 * before),
        ("T height", -1, READERS["T"], lambda before: -before),
        ("ST level", 0.2, READERS["ST"], lambda before: before + 0.2),
        ("QRS width", 2, lambda x: between(x, -0.06, 0.06).clip(0).sum(1), lambda before: 2 * before),
    ],
)
def test_a_dose_is_as_large_as_it_says_and_its_sham_leaves_the_beat_alone(beats, measure, dose, read, expected):
    rows, edit = np.flatnonzero(BEATS.labels == 0), doses.measurements(None)[measure].edit
    real, sham = (
        beats.inputs(rows, [edit(host, dose, is_sham) for host in beats.of(rows)]) for is_sham in (False, True)
    )
    assert read(real).mean() == pytest.approx(expected(read(BEATS.x[rows]).mean()), rel=0.3)
    np.testing.assert_array_equal(between(sham, -0.19, 0.33), between(BEATS.x[rows], -0.19, 0.33))
    assert (sham != BEATS.x[rows]).any((1, 2)).all()


def test_a_timing_graft_gives_the_donors_interval_even_where_the_host_shows_no_beat_before(beats):
    hosts, donors = np.flatnonzero(BEATS.labels == 0), np.flatnonzero(BEATS.labels == 1)
    (x,) = replaced(beats, hosts, donors, ["timing"])
    assert between(BEATS.x[hosts], -0.75, -0.4).max() < 0.5
    assert np.abs(between(x, -0.8, -0.4).argmax(1) - between(BEATS.x[donors], -0.8, -0.4).argmax(1)).max() <= 1
    np.testing.assert_allclose(between(x, -0.1, 0.4), between(BEATS.x[hosts], -0.1, 0.4), atol=1e-4)


@pytest.mark.parametrize("cut", ["beat", "padded-beat", "beat-in-context"])
def test_an_unedited_excerpt_gives_the_very_input_of_its_example(cut):
    changes = {"data.cut": cut, "data.simulated_patients": 3, "data.simulated_seconds": 12}
    data = load_dataset(load_config("demo", changes).data)
    excerpts, rows = Excerpts(data), np.array([0, 5, len(data) - 1])
    delineated = excerpts.of(rows)
    np.testing.assert_array_equal(excerpts.inputs(rows, [each.x for each in delineated]), data.inputs(rows))
    assert {each.fiducials[each.own, PEAK] - each.window.start for each in delineated} == {data.spec.before}
    if cut == "beat":
        for x in replaced(excerpts, rows, rows, ["timing", *WAVES]):
            np.testing.assert_allclose(x, data.inputs(rows), atol=0.5)
    if cut == "beat-in-context":
        (x,) = replaced(excerpts, rows, rows[::-1], ["timing"])
        np.testing.assert_array_equal(x[..., 2:17], data.inputs(rows[::-1])[..., 2:17])
        np.testing.assert_array_equal(x[..., 17:], data.inputs(rows)[..., 17:])


def test_donors_are_of_another_class_and_shams_of_the_same_both_from_the_hosts_patient(beats):
    for trial in choose_trials(beats.data, 24, 0):
        rows = np.stack([trial.hosts, trial.sham_donors, trial.donors])
        assert ([trial.target, trial.target, 1 - trial.target] == BEATS.labels[rows].T).all()
        assert (BEATS.patients[rows] == BEATS.patients[trial.hosts]).all()
        assert ((trial.hosts != trial.sham_donors).all(), len(set(BEATS.patients[trial.hosts[:8]]))) == (True, 8)


def test_flat_signals_have_no_waves_to_graft_and_that_is_said():
    flat = BEATS._replace(x=0 * BEATS.x)
    perturbations = perturb(reading(READERS["T"], flat), excerpts_of(flat), set(), 8, 0, True)
    assert (perturbations.effects.empty, "no QRS complex was found" in perturbations.limits[0]) == (True, True)


@settings(max_examples=25)
@given(
    fs=st.sampled_from([40, 100, 257.3, 1000]),
    seconds=st.sampled_from([0.2, 0.7, 1.6, 3.2, 5]),
    start=st.floats(0, 0.6),
    noise=st.sampled_from([0, 0.3, 5]),
    gain=st.sampled_from([1e-6, -1, 1e4]),
)
def test_every_edit_of_any_signal_gives_a_finite_one_of_the_same_shape(fs, seconds, start, noise, gain):
    examples = planted(PROPERTIES, 4, 0, fs=fs, seconds=seconds / (1 - start))
    x = examples.x[:, int(start * examples.x.shape[1]) :] * [1, 0]
    x = gain * (x + noise * np.random.default_rng(0).normal(size=x.shape))
    excerpts, rows = excerpts_of(examples._replace(x=x), fs=np.array(fs)), np.arange(4)
    edited = list(replaced(excerpts, rows, rows[::-1], [*PROPERTIES, "lead signal 1"]))
    assert all(each.shape == x.shape and np.isfinite(each).all() for each in edited)
    hosts = filter(doses.can_be_dosed, excerpts.of(rows))
    for host, measure, sham, end in product(hosts, doses.measurements(None).values(), (False, True), (0, -1)):
        dosed = measure.edit(host, measure.doses[end], sham)
        assert (dosed.shape, np.isfinite(dosed).all()) == (host.x.shape, True)
    assert {len(each.wave_numbers()) for each in excerpts.of(rows)} == {x.shape[1]}
    beat = mean_beat(excerpts, rows)
    assert beat is None or np.isfinite(beat.x).any()
