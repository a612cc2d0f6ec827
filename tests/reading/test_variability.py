"""Heart-rate variability, against cases worked on paper, SciPy and NeuroKit2."""

import numpy as np
import pytest
from scipy import interpolate, signal

import ecgjax
from ecgjax.io.wfdb import read_annotations
from ecgjax.reading.variability import FIGURES, variability


def of(nn, broken=()):
    ends = np.cumsum(nn) / 1000
    return variability(np.where(np.isin(np.arange(len(nn)), broken), np.nan, nn), ends, ends[-1])


def breathing(seconds):
    """Intervals with 30 ms at 0.1 Hz and 20 ms at 0.25 Hz, whose powers are half their squares."""
    time, nn = 0, []
    while time < seconds:
        nn.append(800 + 30 * np.sin(2 * np.pi * 0.1 * time) + 20 * np.sin(2 * np.pi * 0.25 * time))
        time += nn[-1] / 1000
    return np.array(nn)


@pytest.mark.parametrize(("seconds", "every"), [(125, 10**6), (300, 10**6), (3600, 10**6), (3600, 60)])
def test_two_sines_have_their_powers_also_between_ectopic_beats(seconds, every):
    nn = breathing(seconds)
    found = of(nn, [row + i for row in range(every, len(nn), every) for i in (0, 1)])
    assert [found[name] for name in ("lf_ms2", "hf_ms2", "lf_hf")] == pytest.approx([450, 200, 2.25], rel=0.08)


def test_the_spectrum_is_welchs():
    nn = 800 + signal.lfilter([20], [1, -0.8], np.random.default_rng(0).normal(size=3000))
    ends = np.cumsum(nn) / 1000
    series = interpolate.CubicSpline(ends, nn)(np.arange(0, 2100, 0.25).clip(ends[0]))
    hertz, density = signal.welch(series, 4, nperseg=1200)
    found = variability(nn, ends, 2100)
    for name, low, high in (("lf_ms2", 0.04, 0.15), ("hf_ms2", 0.15, 0.4)):
        band = (hertz > low - 1e-9) & (hertz < high + 1e-9)
        assert found[name] == pytest.approx(np.trapezoid(density[band], hertz[band]), rel=1e-3)


@pytest.mark.parametrize(
    ("seconds", "broken", "absent"),
    [
        (3, (), set(FIGURES) - {"nn_intervals"}),
        (15, (), set(FIGURES[4:])),
        (70, (), {"lf_ms2", "lf_hf", "dfa_alpha1", "sample_entropy"}),
        (300, (), set()),
        (600, range(0, 800, 4), {"lf_ms2", "hf_ms2", "lf_hf", "dfa_alpha1", "sample_entropy"}),
        (3600, range(1500, 5000), {"lf_ms2", "hf_ms2", "lf_hf"}),
    ],
)
def test_a_figure_is_left_out_where_the_series_is_too_short_or_too_broken(seconds, broken, absent):
    assert {name for name, value in of(breathing(seconds), broken).items() if value is None} == absent


def test_a_paced_rhythm_has_no_ratio_no_exponent_and_no_entropy():
    found = of(np.full(1000, 800.0))
    assert [found[name] for name in ("sdnn_ms", "hf_ms2", "sd1_ms")] == pytest.approx([0, 0, 0], abs=1e-9)
    assert [found[name] for name in ("lf_hf", "dfa_alpha1", "sample_entropy")] == [None] * 3


def test_a_days_white_noise_has_the_entropy_that_theory_gives():
    """Two normal values lie within 0.2 standard deviations of each other with the probability erf(0.1)."""
    found = of(np.random.default_rng(0).normal(800, 30, 100_000))
    assert found["sample_entropy"] == pytest.approx(-np.log(0.11246), abs=0.05)
    assert (found["sd1_ms"], found["sd2_ms"]) == pytest.approx((30, 30), rel=0.02)


@pytest.mark.parametrize("record", ["115", "122"])
def test_the_figures_are_neurokits_on_annotated_beats_and_nearly_so_from_the_signal(real, record):
    """All beats of these records are normal."""
    neurokit = pytest.importorskip("neurokit2")
    header = real("mitdb") / f"{record}.hea"
    samples = read_annotations(header, "atr", 360).samples
    nn, ours = np.diff(samples) / 0.36, ecgjax.predict(header, annotations="atr").summary["hrv"]
    theirs = neurokit.hrv_time(samples, sampling_rate=360).iloc[0]
    assert (ours["sdnn_ms"], ours["rmssd_ms"]) == pytest.approx((theirs["HRV_SDNN"], theirs["HRV_RMSSD"]))
    assert ours["pnn50"] == pytest.approx(theirs["HRV_pNN50"], abs=2)  # it counts some of exactly 50 ms
    assert ours["sample_entropy"] == pytest.approx(
        neurokit.entropy_sample(nn, tolerance=0.2 * nn.std(ddof=1))[0], rel=1e-3
    )
    assert ours["dfa_alpha1"] == pytest.approx(neurokit.fractal_dfa(nn, scale=np.arange(4, 12))[0], abs=0.02)
    # `hrv_frequency` takes segments of half the recording, so its two steps are called here with the Task Force's.
    series = neurokit.intervals_process(nn, interpolate=True, interpolation_rate=4)[0]
    theirs = neurokit.signal_power(series, [(0.04, 0.15), (0.15, 0.4)], 4, normalize=False, window=300).iloc[0]
    assert [ours["lf_ms2"], ours["hf_ms2"]] == pytest.approx(list(theirs), rel=0.1)
    start = ecgjax.read_recording(header)
    table = {"time_s": samples[:300] / 360, "label": ["N"] * 300}
    short = ecgjax.predict(ecgjax.Recording(start.signal[: samples[299] + 99], 360, start.leads), annotations=table)
    theirs = neurokit.hrv_nonlinear(samples[:300], sampling_rate=360).iloc[0]
    assert [short.summary["hrv"][name] for name in ("sd1_ms", "sd2_ms")] == pytest.approx(
        list(theirs[["HRV_SD1", "HRV_SD2"]])
    )
    found = ecgjax.predict(header).summary["hrv"]
    for name in FIGURES:
        assert found[name] == pytest.approx(ours[name], rel=0.05, abs=1 if "_ms" in name or name == "pnn50" else 0.1), (
            name
        )
