"""Networks built by hand, so that the right answer is known."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import ndimage
from sklearn.linear_model import Ridge

import ecgjax
from ecgjax.analysis import probes, similarity
from ecgjax.analysis.comparison import Comparison
from ecgjax.analysis.controls import verdicts
from ecgjax.analysis.feature_bank import FeatureBank
from ecgjax.analysis.jax_network import JaxNetwork
from ecgjax.analysis.probes import cka, probe
from ecgjax.config.sections import AnalysisSettings
from ecgjax.config.sections.models import M5Settings
from ecgjax.data.from_tables import dataset_of_arrays
from ecgjax.models import create_model
from ecgjax.ops.attribution import integrated_gradients
from ecgjax.ops.convolution import convolve
from ecgjax.ops.correlation import sum_correlations
from ecgjax.targets import Target

RNG = np.random.default_rng(0)
X = np.float32(RNG.normal(size=(60, 96, 1)))
LABELS = (X[:, 40:56].mean((1, 2)) > 0).astype(int)
MIDDLE = (np.arange(96) >= 40) & (np.arange(96) < 56)
SETTINGS = {"widths": [4], "lags": [-3, 3], "attribution_examples": 8}
AVERAGE, DELAYED, NARROW, SILENT, UNCONNECTED = range(1, 6)


def init(key):
    kernel, head = jax.random.split(key)
    return {"conv": jax.random.normal(kernel, (16, 1, 5)), "head": jax.random.normal(head, (96, 5, 2)) / 20}


def apply(params, x, edit=lambda name, m: m):
    m = edit("conv", convolve(x, params["conv"], 1, (7, 8)))
    return jnp.einsum("btc,tck->bk", m, params["head"]), {"conv": m}


def planted():
    kernel, head = np.zeros((16, 1, 5), np.float32), np.zeros((96, 5, 2), np.float32)
    kernel[4:12, 0, 0], kernel[1:9, 0, 1], kernel[6:10, 0, 2], kernel[:, 0, 4] = 1, -1, 1, RNG.normal(size=16)
    head[[43, 51], 0, 1] = 1  # together, the sum of samples 40 to 55
    return {"conv": kernel, "head": head}


@pytest.fixture(scope="module")
def analysis(tmp_path_factory):
    return ecgjax.analyze_model(
        apply,
        planted(),
        init,
        X,
        LABELS,
        out=tmp_path_factory.mktemp("planted"),
        patients=np.arange(60) // 5,
        overrides={f"analysis.{key}": value for key, value in SETTINGS.items()},
        features={"total": jnp.sum, "running": jnp.cumsum, "middle": lambda x: x * MIDDLE},
    )


@pytest.fixture(scope="module")
def tables(analysis):
    return analysis.tables


def rows(table, **values):
    return table[(table[list(values)] == list(values.values())).all(axis=1)]


def test_a_moving_average_scores_one_with_f1_and_is_called_learned(tables):
    (row,) = rows(tables["learned"], feature="F1").itertuples()
    assert (row.filter, row.p, row.learned) == (AVERAGE, 0.05, True)
    assert (row.rho > 0.97, row.untrained < 0.8) == (True, True)


def test_rho_is_the_mean_of_pearsons_over_examples(tables):
    m = np.asarray(apply(planted(), X)[1]["conv"])[..., NARROW - 1]
    series = ndimage.maximum_filter1d(X[..., 0], 8, mode="nearest", origin=-1)
    each = [np.corrcoef(*pair)[0, 1] for pair in zip(m, series, strict=True)]
    (row,) = rows(tables["correlation"], filter=NARROW, feature="F2").itertuples()
    assert (row.rho, row.examples) == (pytest.approx(np.mean(each), abs=1e-5), 60)
    assert row.rho_low < row.rho < row.rho_high
    assert row.rho_high - row.rho_low == pytest.approx(2 * 1.96 * np.std(each) / 60**0.5, rel=0.3)


@pytest.mark.parametrize("feature", ["F1", "total"])
def test_delayed_and_narrower_filters_are_found_at_their_lag_and_width(tables, feature):
    found = rows(tables["search-filters"], feature=feature).set_index("filter")
    assert found.loc[[AVERAGE, DELAYED, NARROW], ["lag", "width"]].to_numpy().tolist() == [
        [0, 8],
        [3, 8],
        [0, 4],
    ]
    assert found.loc[DELAYED, "rho"] < -0.95


def test_a_silent_filter_is_marked_and_wins_nothing(tables):
    silent = rows(tables["correlation"], filter=SILENT)
    assert (silent["silent"].all(), silent["rho"].isna().all(), silent["examples"].sum()) == (True, True, 0)
    assert SILENT not in {*tables["learned"]["filter"], *tables["extremes"]["filter"]}


def test_only_the_connected_filter_costs_anything(tables):
    cost = tables["importance"].set_index("filter")["cost"]
    assert (cost[UNCONNECTED], cost[AVERAGE] > 0.3) == (0, True)
    assert sorted(rows(tables["ablation"], filter=AVERAGE)["sensitivity_change"]) == [-1, 0]


def test_the_score_follows_the_planted_feature_and_no_unrelated_one(tables):
    score_correlation = tables["following"].set_index("feature")
    assert list(score_correlation.index[score_correlation["follows"]]) == ["middle"]
    assert score_correlation.loc["middle", "rho"] == pytest.approx(1)


def test_without_a_rate_nothing_is_grafted_and_the_findings_say_why(analysis):
    assert analysis.tables["uses"].empty
    assert any("needs the sampling rate" in finding for finding in analysis.findings)


def test_attribution_lies_where_the_model_looks(tables):
    table = tables["attribution"]
    assert set(table.loc[table["attribution"] != 0, "sample"]) == set(range(40, 56))
    assert tables["completeness"]["error"].max() < 1e-3


def test_attributions_change_when_the_weights_are_randomised(trained):
    network = JaxNetwork.of_run(trained)
    x = X[:4, :64]
    ours, random = (
        integrated_gradients(
            partial(network.input_gradients, variables, multilabel=False), x, np.zeros(4, int), 0 * x[0], 64, 50
        )
        for variables in (network.variables, *network.untrained(1, 0))
    )
    assert abs(np.corrcoef(ours.values.ravel(), random.values.ravel())[0, 1]) < 0.5
    assert np.median(ours.errors) < 0.05


def similarities(network, controls, bank, data):
    measure = similarity.Correlations(network, bank, data, np.arange(len(data)))
    return measure.by_layer(Comparison(data, controls, [measure])(network)[measure])


def test_an_untrained_network_is_not_called_learned():
    network, bank = (
        JaxNetwork(apply, init(jax.random.key(7)), init, (96, 1)),
        FeatureBank.of(AnalysisSettings(widths=(), lags=())),
    )
    data = dataset_of_arrays({"x": X, "labels": LABELS})
    found = similarities(network, network.untrained(19, 0), bank, data)
    result = verdicts(found, similarity.filter_table(network, bank, data, found, 20), searched=False)
    assert (result.by_chance, result.count < len(result.table) / 2, result.p > 0.05) == (0.75, True, True)
    assert result.count + result.untrained_counts.sum() == 15


@pytest.mark.slow
def test_a_moving_average_is_found_behind_stride_and_pooling_and_on_its_own_lead():
    model = create_model(
        M5Settings(name="m5", filters=(1, 1), kernels=(8, 2), strides=(2, 1), pools=(2, 1)), [Target("two", ("a", "b"))]
    )
    x = np.float32(10 + ndimage.gaussian_filter1d(RNG.normal(size=(8, 400, 2)), 4, axis=1))
    fresh = partial(model.init, x=x)
    variables = jax.tree.map(jnp.ones_like, fresh(jax.random.key(0)))
    variables["params"]["conv1"]["kernel"] *= jnp.array([0.0, 1.0])[:, None]
    network = JaxNetwork(model.apply, variables, fresh, (400, 2), model.centres((400, 2)))
    bank, data = (
        FeatureBank.of(AnalysisSettings(widths=(), lags=(-2, 2))),
        dataset_of_arrays({"x": x, "labels": np.arange(8) % 2}),
    )
    found = similarities(network, [variables], bank, data)
    table = rows(similarity.filter_table(network, bank, data, found, 20), feature="F1")
    assert (table["rho"] > [0.9999, 0.9999, 0.97, 0.97]).all()
    assert (set(table["lag"]), set(table["lead"])) == ({0}, {"signal 2"})


def test_a_probe_finds_what_carries_over_to_other_patients_and_nothing_else():
    patients = np.repeat(np.arange(40), 10)
    x = np.c_[RNG.normal(size=(400, 5)), np.eye(40)[patients]]
    targets = {
        "linear": x[:, :2] @ [[1], [2]],
        "personal": RNG.normal(size=(40, 1))[patients],
        "class": 1.0 * (x[:, :1] > 0),
    }
    scores = probe(x, targets, patients % 4)
    assert (scores["linear"] > 0.99, scores["personal"] < 0.05, scores["class"] > 0.98) == (True, True, True)


def test_the_probes_ridge_is_scikit_learns_also_with_a_constant_column():
    x, y, new = np.c_[RNG.normal(2, 3, (30, 5)), np.ones(30)], RNG.normal(size=(30, 2)), RNG.normal(size=(4, 6))
    penalties = probes._PENALTIES * len(x) * x.var(0).mean()
    expected = [Ridge(penalty).fit(x, y).predict(new) for penalty in penalties]
    np.testing.assert_allclose(probes._ridge(x, y, new), expected, atol=1e-9)


def test_cka_is_the_normalised_hsic():
    a, b = RNG.normal(size=(50, 4)), RNG.normal(size=(50, 7))
    centring = np.eye(50) - 1 / 50
    k, m = (centring @ x @ x.T @ centring for x in (a, b))
    rotated = 3 * a @ np.linalg.qr(RNG.normal(size=(4, 4)))[0] + 1
    expected = [1, 1, (k * m).sum() / np.linalg.norm(k) / np.linalg.norm(m)]
    np.testing.assert_allclose(cka([a], [rotated, b])[0], expected, rtol=1e-4)


def test_the_analysis_lowers_for_accelerators_with_products_at_full_precision():
    network, bank = (
        JaxNetwork(apply, planted(), init, (96, 1)),
        FeatureBank.of(AnalysisSettings(widths=(40,), lags=(2,))),
    )

    def batch(variables, x):
        activations, series = network.activations(variables, x), bank.series(x[..., 0])
        sums = sum_correlations(activations, bank.at(series, network.layers[0].places), jnp.ones(len(x)))
        return sums, jax.grad(lambda x: network.forward(variables, x, edit=lambda _, m: 2 * m)[0].sum())(x)

    text = jax.export.export(jax.jit(batch), platforms=["cuda", "tpu"])(planted(), X).mlir_module()
    assert ("HIGHEST" in text, "callback" in text) == (True, False)
