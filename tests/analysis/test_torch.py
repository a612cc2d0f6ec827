"""PyTorch modules, against JAX functions of the same weights."""

import runpy
import warnings
from collections import OrderedDict

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import ecgjax
from benchmarks.planted import planted
from ecgjax.ops.convolution import convolve
from tests.kit import QUICK_ANALYSIS, ROOT

torch = pytest.importorskip("torch", reason="needs PyTorch")
nn = torch.nn
from ecgjax.analysis.pytorch.network import TorchNetwork  # noqa: E402

BEATS = planted({"P", "T"}, 48, 0, patients=8)
X = np.random.default_rng(0).normal(size=(9, 40, 2)).astype(np.float32)
# These columns are about the untrained networks, which each library draws in its own way.
OF_CONTROLS = ["untrained", "untrained_max", "learned", "follows", "gained"]
P_OF_CONTROLS = {"learned", "search", "following", "probe-gains", "concepts"}


class Net(nn.Module):
    """One activation is a module that works in place, and the other a function."""

    def __init__(self):
        super().__init__()
        self.conv1, self.conv2 = nn.Conv1d(1, 4, 5, padding=2), nn.Conv1d(4, 4, 3, padding=1)
        self.relu, self.head = nn.ReLU(inplace=True), nn.Linear(4 * 200, 2)

    def forward(self, x):
        return self.head(torch.tanh(self.conv2(self.relu(self.conv1(x)))).flatten(1))


def twin(params, x, edit=lambda name, m: m):
    first = edit("conv1", jax.nn.relu(convolve(x, params["conv1"], 1, (2, 2)) + params["bias1"]))
    second = edit("conv2", jnp.tanh(convolve(first, params["conv2"], 1, (1, 1)) + params["bias2"]))
    logits = second.swapaxes(1, 2).reshape(len(x), -1) @ params["head"] + params["bias"]
    return logits, OrderedDict(conv1=first, conv2=second)


def network(module, **given):
    defaults = {"two_classes": True, "channels_first": None, "names": None, "centres": None}
    return TorchNetwork(module, X, **defaults | given)


def shapes(found):
    return {layer.name: (len(layer.centres), layer.filters) for layer in found.layers}


@pytest.mark.slow
def test_the_same_weights_in_jax_and_pytorch_give_the_same_tables():
    torch.manual_seed(0)
    module, x = Net(), torch.tensor(BEATS.x).transpose(1, 2)
    optimizer = torch.optim.Adam(module.parameters(), 0.01)
    for _ in range(40):
        optimizer.zero_grad()
        nn.functional.cross_entropy(module(x), torch.tensor(BEATS.labels)).backward()
        optimizer.step()
    arrays = [weight.detach().numpy().T.copy() for weight in module.parameters()]
    params = dict(zip(["conv1", "bias1", "conv2", "bias2", "head", "bias"], arrays, strict=True))

    def init(key):
        return jax.tree.map(lambda weight: 0.1 * jax.random.normal(key, weight.shape), params)

    given = {"patients": BEATS.patients, "fs": 125, "overrides": QUICK_ANALYSIS}
    ours = ecgjax.analyze_model(twin, params, init, BEATS.x, BEATS.labels, out="jax", **given).tables
    theirs = ecgjax.analyze_torch(module, x, torch.tensor(BEATS.labels), out="torch", **given).tables
    assert (list(ours), len(ours["carriers"]) > 0, module.training) == (list(theirs), True, True)
    for name in ours.keys() - {"claims"}:
        dropped = (
            OF_CONTROLS
            + ["p"] * (name in P_OF_CONTROLS)
            + ["gain", "gain_low", "gain_high", "held"] * (name == "concepts")
        )
        both = (tables[name].drop(columns=dropped, errors="ignore") for tables in (ours, theirs))
        pd.testing.assert_frame_equal(*both, atol=2e-3, check_dtype=False, obj=name)


def test_a_map_is_taken_after_its_normalisation_and_activation_unless_layers_are_named():
    module = nn.Sequential(nn.Conv1d(2, 3, 5), nn.BatchNorm1d(3), nn.ReLU(), nn.Flatten(), nn.Linear(108, 2)).eval()
    x = torch.tensor(X).transpose(1, 2)
    for found, end in ((network(module), 3), (network(module, names=["0"]), 1), (network(module, names=["1"]), 2)):
        (m,) = found.activations(found.variables, X)
        np.testing.assert_allclose(m, module[:end](x).detach().transpose(1, 2), atol=1e-6)
    assert network(module).layers[0].kernel.shape == (5, 2, 3)


def test_recurrent_attention_and_shared_layers_are_found_and_can_be_ablated():
    class Mixed(nn.Module):
        def __init__(self):
            super().__init__()
            self.lstm, self.block = nn.LSTM(2, 4), nn.TransformerEncoderLayer(4, 2, 8, batch_first=True)
            self.hidden, self.head = nn.Linear(4, 5), nn.Linear(5, 1)

        def forward(self, x):
            m = self.block(self.block(self.lstm(x.transpose(0, 1))[0].transpose(0, 1)))
            return {"logits": self.head(self.hidden(m.mean(1)).tanh()).squeeze(1)}

    found = network(Mixed())
    assert shapes(found) == {"lstm": (40, 4), "block": (40, 4), "block (2)": (40, 4), "hidden": (1, 5)}
    intact = found.logits(found.variables, X)
    assert (intact.shape, set(intact[:, 0])) == ((9, 2), {0})
    ablated = list(found.logits_without(X, [np.full(layer.filters, 9.0) for layer in found.layers]))
    assert [len(logits) for logits in ablated] == [5, 5, 5, 6]
    for whole, _, without_second, *_ in ablated:
        np.testing.assert_allclose(whole, intact, atol=1e-5)
        assert np.abs(without_second - intact).max() > 1e-4
    assert all(np.abs(slope).max() > 0 for slope in found.activation_gradients(X, 1, False)[2])


def test_controls_keep_nothing_of_the_training_and_leave_the_users_module_and_random_state_alone():
    with warnings.catch_warnings(action="ignore"):
        first = nn.utils.weight_norm(nn.Conv1d(2, 3, 5))
    module = nn.Sequential(first, nn.BatchNorm1d(3), nn.Flatten(), nn.Linear(108, 2))
    module.own = nn.Parameter(torch.full((4,), 2.0))
    with torch.no_grad():
        for values in module.state_dict().values():
            values += 1
    before, state = {key: values.clone() for key, values in module.state_dict().items()}, torch.get_rng_state()
    one, other = (control.state_dict() for control in network(module).untrained(2, 0))
    assert [key for key in before if (one[key] == before[key]).any() or not one[key].isfinite().all()] == []
    assert not torch.equal(one["3.weight"], other["3.weight"])
    assert torch.equal(state, torch.get_rng_state())
    assert all(torch.equal(values, before[key]) for key, values in module.state_dict().items())


def test_a_module_without_layers_or_gradients_has_its_logits_as_its_map():
    class Constant(nn.Module):
        def forward(self, x):
            return torch.zeros(len(x), 2)

    found = network(Constant())
    assert (shapes(found), found.input_gradients(found.variables, X, 0, False)[1].any()) == ({"output": (1, 2)}, False)


@pytest.mark.parametrize(
    ("module", "given", "message"),
    [
        (lambda x: x, {}, "takes a torch.nn.Module, not a function"),
        (nn.Conv1d(12, 2, 40), {}, "no logits for examples of 40 samples and 2 leads"),
        (nn.Conv1d(2, 2, 3), {}, r"it returns \[7, 2, 38\]"),
        (nn.Sequential(OrderedDict(conv=nn.Conv1d(2, 2, 40))), {"layers": ["conf"]}, "Did you mean conv"),
        (nn.Conv1d(2, 2, 40), {"classes": ["a"]}, "classes has 1 names, but the model gives 2"),
    ],
)
def test_a_module_that_cannot_be_analysed_gets_a_clear_error(module, given, message):
    with pytest.raises(ecgjax.EcgjaxError, match=message):
        ecgjax.analyze_torch(module, X, np.arange(9) % 2, out="out", **given)


@pytest.mark.slow
def test_the_example_in_the_docs_runs():
    runpy.run_path(str(ROOT / "docs/examples/analyze_torch.py"))
    assert {"lead II", "lead V1"} <= set(pd.read_csv("torch-analysis/uses.csv")["property"])


class Recurrent(nn.Module):
    def __init__(self, layer, reads):
        super().__init__()
        self.conv, self.rnn, self.reads = nn.Conv1d(2, 2, 3), layer, reads
        self.head = nn.Linear(3 * (1 + layer.bidirectional), 2)

    def forward(self, x):
        x = self.conv(x).permute(2, 0, 1)
        state = self.rnn(x.transpose(0, 1) if self.rnn.batch_first else x)[1]
        return self.head(torch.cat([*self.reads(state)[-1 - self.rnn.bidirectional :]], 1))


@pytest.mark.parametrize(
    ("layer", "reads"),
    [
        (nn.LSTM(2, 3, 2, batch_first=True), lambda state: state[0]),
        (nn.GRU(2, 3, bidirectional=True), lambda state: state),
    ],
    ids=["LSTM", "GRU both ways"],
)
def test_a_filter_that_the_head_reads_from_the_last_state_costs_its_weight_times_its_change(layer, reads):
    module = Recurrent(layer, reads)
    found = network(module)
    outputs = found.activations(found.variables, X)[1]
    last = np.concatenate([outputs[:, -1, :3], outputs[:, 0, 3:]], 1)
    intact, *without = list(found.logits_without(X, [np.full(each.filters, 0.5) for each in found.layers]))[1]
    expected = (0.5 - last.T)[:, :, None] * module.head.weight.detach().numpy().T[:, None]
    np.testing.assert_allclose(np.array(without) - intact, expected, atol=1e-5)
    assert np.abs(found.activation_gradients(X, 1, False)[2][1]).max() > 0


@pytest.mark.slow
def test_a_map_that_does_not_reach_the_logits_gets_no_verdict_also_in_inference_mode_and_autocast():
    with torch.inference_mode(), torch.autocast("cpu"):
        module = Recurrent(nn.LSTM(2, 3), lambda state: state[1])
        module.steps = nn.Parameter(torch.tensor(7), requires_grad=False)
        result = ecgjax.analyze_torch(module, X, np.arange(9) % 2, out="out", overrides=QUICK_ANALYSIS)
    assert set(result.tables["importance"]["name"]) == set(result.tables["ablation"]["name"]) == {"conv"}
    assert "No edit of rnn changes the logits, so there is no verdict on its filters" in result.findings[3]
    assert result.tables["attribution"]["attribution"].abs().max() > 0


def test_a_module_that_turns_on_autocast_itself_has_maps_and_gradients():
    class Half(nn.Sequential):
        def forward(self, x):
            with torch.autocast("cpu"):
                return super().forward(x)

    found = network(Half(nn.Conv1d(2, 3, 5), nn.ReLU(), nn.Flatten(), nn.Linear(108, 2)))
    _, (activations,), (slopes,) = found.activation_gradients(X, 1, False)
    assert (activations.dtype, np.abs(slopes).max() > 0) == (np.float32, True)


def test_a_module_that_answers_otherwise_each_time_is_refused():
    class Forgetful(nn.Sequential):
        def forward(self, x):
            return super().forward(nn.functional.dropout(x))

    with pytest.raises(ecgjax.EcgjaxError, match="other logits when it is called again"):
        network(Forgetful(nn.Conv1d(2, 2, 40)))


def test_a_module_that_gives_probabilities_is_refused():
    with pytest.raises(ecgjax.EcgjaxError, match="take its softmax off"):
        network(nn.Sequential(nn.Conv1d(2, 2, 40), nn.Flatten(), nn.Softmax(1)))
