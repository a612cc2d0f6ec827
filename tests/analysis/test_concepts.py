"""Concepts and shortcuts in networks that are built by hand, so that the right answer is known."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.metrics import roc_auc_score

import ecgjax
from benchmarks.planted import planted, with_sites
from ecgjax.analysis.columns import chosen_columns
from ecgjax.analysis.concepts.catalogue import catalogue
from ecgjax.analysis.jax_network import JaxNetwork
from ecgjax.analysis.perturbations.excerpts import Excerpts
from ecgjax.analysis.probes import patient_folds
from ecgjax.analysis.shortcuts import find_shortcuts
from ecgjax.data.from_tables import dataset_of_arrays
from tests.kit import ON_A_TABLE, TWELVE_LEADS, twelve_leads

COUNT, CHANNELS, FILTERS, TIME = 400, 24, 12, 32
ILLNESS, SIZE, TAG, RIPPLE = range(4)
ONLY_THESE = {"analysis.questions": ["concepts", "shortcuts"], "analysis.examples": 16}


def made_up(bias, seed=0):
    """Four of the channels each show one thing, and the others noise. Site B has the fraction `bias` of the ill."""
    rng = np.random.default_rng(seed)
    ill, size, tagged = rng.integers(2, size=COUNT), rng.normal(size=COUNT), rng.random(COUNT) < 0.25
    at_b = (rng.random(COUNT) < bias) == ill
    levels = rng.normal(size=(COUNT, CHANNELS))
    levels[:, :4] = 0.3 * levels[:, :4] + np.column_stack([ill, size, 2 * tagged, at_b])
    columns = {
        "size": size,
        "notes": np.where(tagged, "x|<b>", "x"),
        "site": np.where(at_b, "B", "A"),
        "noise": rng.normal(size=COUNT),
    }
    return np.float32(5 + np.repeat(levels[:, None], TIME, 1)), ill, columns


def init(key):
    kernel, head = jax.random.split(key)
    return {"kernel": jax.random.normal(kernel, (CHANNELS, FILTERS)), "head": jax.random.normal(head, (FILTERS,)) / 20}


def apply(params, x, edit=lambda name, m: m):
    m = edit("hidden", 5 + (x - 5) @ params["kernel"])
    score = (m.mean(1) - 5.5) @ params["head"]
    return jnp.stack([0 * score, score], 1), {"hidden": m}


def reading(**weights):
    """Its first filters are the four telling channels, and its head has these weights for them."""
    head = [weights.get(name, 0) for name in ("illness", "size", "tag", "ripple")]
    return {"kernel": np.eye(CHANNELS, FILTERS, dtype=np.float32), "head": np.float32(head + [0] * (FILTERS - 4))}


@pytest.fixture(scope="module")
def analysis(tmp_path_factory):
    x, ill, columns = made_up(0.85)
    out, params = tmp_path_factory.mktemp("concepts"), reading(illness=4, size=1.5, ripple=2)
    return ecgjax.analyze_model(
        apply, params, init, x, ill, out=out, columns=pd.DataFrame(columns), overrides=ONLY_THESE
    )


def test_each_planted_concept_is_held_by_its_filter_and_noise_by_none(analysis):
    table = analysis.tables["concepts"]
    assert list(table)[:7] == ["concept", "layer", "filter", "score", "untrained_max", "p", "held"]
    held = table[table["held"]].set_index("concept")["filter"] - 1
    assert dict(held) == {"size": SIZE, "notes=<b>": TAG, "site": RIPPLE, "class=1": ILLNESS}
    assert "noise" in set(table["concept"])


def test_a_score_is_spearmans_rho_or_the_auc_on_the_patients_that_did_not_choose_the_filter(analysis):
    x, _, columns = made_up(0.85)
    names = dataset_of_arrays({"x": x, "labels": np.arange(COUNT) % 2}).example_patients
    scoring = patient_folds(np.unique(names, return_inverse=True)[1]) % 2 == 1
    assert scoring.mean() == 0.5
    scores = analysis.tables["concepts"].set_index("concept")["score"]
    assert scores["size"] == pytest.approx(stats.spearmanr(x[scoring, 0, SIZE], columns["size"][scoring])[0])
    assert scores["site"] == pytest.approx(roc_auc_score(columns["site"][scoring] == "B", x[scoring, 0, RIPPLE]))


def test_the_decision_rests_on_the_concepts_that_the_head_reads_and_not_on_one_that_is_only_held(analysis):
    table = analysis.tables["concept-uses"].set_index("concept")
    assert dict(table["used"]) == {"size": True, "site": True, "notes=<b>": False}
    assert abs(table.loc["notes=<b>", "effect"]) < 0.03 < table.loc["size", "effect_low"]


def test_the_findings_lead_with_what_is_held_and_the_shortcut(analysis):
    encoded, shortcut = analysis.headlines
    assert encoded.startswith("In layer 1, single filters encode 3 of 4 untaught concepts and 1 of 1 class better")
    assert any("size by" in finding for finding in analysis.findings)
    assert shortcut.startswith("Shortcut: site")
    assert json.loads(analysis.report.with_name("summary.json").read_text())["headlines"] == analysis.headlines


def test_questions_that_are_not_asked_give_no_table_and_keep_their_place_among_the_findings(analysis):
    assert not {"uses", "correlation", "probes", "ablation", "attribution", "reasons"} & set(analysis.tables)
    assert all("was not asked" in finding for finding in analysis.findings[:5])


def test_a_filters_card_is_named_after_its_concept_and_users_text_stays_text(analysis, visit):
    page = visit(analysis.report)
    assert page.get_by_text("Shortcut: site").is_visible()
    page.get_by_text("The best filter of each concept").click()
    page.locator(f"table [data-card='1-{TAG + 1}']").click()
    assert page.locator("#card h3").inner_text() == "Layer 1 (hidden), filter 3: notes <b>"


def shortcuts(params, training_bias, test_bias):
    def dataset(bias, seed):
        x, ill, columns = made_up(bias, seed)
        return dataset_of_arrays({"x": x, "labels": ill, "site": columns["site"]})

    network, data = JaxNetwork(apply, params, init, (TIME, CHANNELS)), dataset(test_bias, 1)
    return find_shortcuts(
        network, network.untrained(3, 0), data, dataset(training_bias, 2), chosen_columns(data, ()), 0
    )


@pytest.mark.parametrize(
    ("ripple", "training_bias", "associated", "shortcut"),
    [(2, 0.85, True, True), (0, 0.85, True, False), (2, 0.5, False, False), (-2, 0.85, True, False)],
)
def test_a_shortcut_needs_a_site_that_goes_with_the_label_and_a_score_that_follows_it(
    ripple, training_bias, associated, shortcut
):
    table = shortcuts(reading(illness=4, ripple=ripple), training_bias, 0.6).table
    assert list(table)[:7] == ["column", "class", "effect", "effect_low", "effect_high", "p", "shortcut"]
    assert (set(table["associated"]), set(table["shortcut"])) == ({associated}, {shortcut})
    assert (table["told"] > 0.95).all()


def test_the_effect_is_the_difference_between_the_sites_within_a_class():
    params = reading(illness=4, ripple=2)
    found, (x, ill, columns) = shortcuts(params, 0.85, 0.6), made_up(0.6, 1)
    p, at_b = np.asarray(jax.nn.softmax(apply(params, x)[0]))[:, 1], columns["site"] == "B"
    expected = np.linalg.lstsq(np.column_stack([at_b, ill, 1 - ill]), p, rcond=None)[0][0]
    row = found.table.set_index("class").loc["1"]
    assert (row["effect"], row["high_groups"]) == (pytest.approx(expected, abs=1e-5), "B")
    assert row["control"] < row["effect_low"] < row["effect"] < row["effect_high"]
    groups = found.groups.set_index(["group", "class"])
    assert groups.loc[("B", "1"), "auc"] == pytest.approx(roc_auc_score(ill[at_b], p[at_b]))
    assert groups.loc[("B", "1"), "prevalence"] == pytest.approx(0.85, abs=0.06)


def test_where_the_class_gives_the_site_away_nothing_is_claimed():
    table = shortcuts(reading(illness=4, ripple=2), 1, 1).table
    assert (table["effect"].isna().all(), table["shortcut"].any()) == (True, False)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"overrides": {"analysis.columns": ["sight"]}}, "analysis.columns: the data has no column sight.*site"),
        ({"overrides": {"analysis.columns": ["size:1:0"]}}, "bands of size:1:0 must be rising"),
        ({"overrides": {"analysis.questions": ["concept"]}}, "analysis.questions"),
        ({"columns": {"site": [1, 2]}}, "site has the shape .2,., but there are 400 examples"),
        ({"columns": ["site"]}, "columns must have its values by heading"),
    ],
)
def test_mistakes_in_columns_and_questions_are_named(arguments, message):
    x, ill, columns = made_up(0.5)
    with pytest.raises(ecgjax.EcgjaxError, match=message):
        ecgjax.analyze_model(apply, reading(), init, x, ill, out="out", **{"columns": columns} | arguments)


def test_a_quantity_has_groups_only_if_it_is_named_and_an_omitted_column_is_left_out():
    x, ill, columns = made_up(0.5)
    data = dataset_of_arrays({"x": x, "labels": ill, **columns})
    assert {one.heading: one.has_groups for one in chosen_columns(data, (), ["no*"])} == {"size": False, "site": True}
    (halves,), (bands,) = (chosen_columns(data, [entry]) for entry in ("SIZE", "size:-1:1"))
    assert np.unique(halves.groups(data), return_counts=True)[1].tolist() == [COUNT / 2] * 2
    assert ((bands.groups(data) == "1 or more") == (columns["size"] >= 1)).all()


def measured(data):
    return {one.name: one.values for one in catalogue(data, Excerpts(data).of(np.arange(len(data))), [])}


def test_the_measurements_of_segments_are_those_that_were_simulated():
    axes, rates = [-30, 20, 80], [55, 75, 100]
    x = np.stack([twelve_leads(axis, rate, 5, 250).signal for axis, rate in zip(axes, rates, strict=True)])
    found = measured(
        dataset_of_arrays({"x": x, "labels": np.arange(3) % 2, "fs": 250, "leads": np.array(TWELVE_LEADS)})
    )
    np.testing.assert_allclose(found["qrs_axis"], axes, atol=6)
    np.testing.assert_allclose(found["heart_rate"], rates, atol=1)
    np.testing.assert_allclose(found["I_r_mv"], 1.3 * np.cos(np.radians(axes)), atol=0.08)


def test_the_measurements_of_beats_are_those_of_the_beat_in_the_middle():
    x, labels, _ = planted({"timing", "QRS", "T"}, 20, 0, seconds=2.4)
    found = measured(dataset_of_arrays({"x": x, "labels": labels, "fs": 125}))
    for name, sign in (("prematurity", 1), ("qrs_ms", 1), ("signal 1_t_mv", -1)):
        assert roc_auc_score(labels, sign * found[name]) > 0.95, name


def test_a_pytorch_module_gives_the_same_concepts_and_shortcuts(analysis):
    torch = pytest.importorskip("torch")
    hidden, head = torch.nn.Conv1d(CHANNELS, FILTERS, 1), torch.nn.Linear(FILTERS, 1)
    weights = torch.tensor(reading(illness=4, size=1.5, ripple=2)["head"])
    hidden.load_state_dict({"weight": torch.eye(FILTERS, CHANNELS)[..., None], "bias": torch.zeros(FILTERS)})
    head.load_state_dict({"weight": weights[None], "bias": -5.5 * weights.sum()[None]})
    module = torch.nn.Sequential(hidden, torch.nn.AdaptiveAvgPool1d(1), torch.nn.Flatten(), head)
    x, ill, columns = made_up(0.85)
    found = ecgjax.analyze_torch(module, x, ill, out="out", layers=["0"], columns=columns, overrides=ONLY_THESE)
    for name, key in (("concepts", "score"), ("concept-uses", "effect"), ("shortcuts", "effect")):
        np.testing.assert_allclose(found.tables[name][key], analysis.tables[name][key], atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("bias", "found"), [(0.9, True), (0.5, False)])
def test_a_faint_ripple_at_one_site_is_a_shortcut_only_where_the_site_goes_with_the_label(cli, bias, found):
    examples, sites = with_sites(2000, 0, bias, ripple=0.04)
    np.savez("table.npz", **examples._asdict(), fs=125, site=sites)
    model = {"model.filters": [8, 8], "model.kernels": [8, 8], "data.window": 200, "train.epochs": 6}
    ecgjax.train("demo", data="table.npz", out="run", overrides=ON_A_TABLE | model)
    outcome = cli("analyze", "run", "--question", "shortcuts")
    assert outcome.out.startswith("Shortcut: site" if found else "No shortcut is shown in site")
    table = pd.read_csv("run/analysis/shortcuts.csv")
    assert (set(table["associated"]), set(table["shortcut"])) == ({found}, {found})
    assert set(pd.read_csv("run/analysis/shortcut-groups.csv")["group"]) == {"A", "B"}
