"""Each architecture in PyTorch's own layers, built from the weights of ours."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from ecgjax.models.transformer import positions
from ecgjax.ops.wavelets import dwt_matrix

Tree = dict[str, Any]


def _load(module: nn.Module, **arrays: Any) -> Any:
    state = {name.replace("__", "."): torch.tensor(np.array(array)) for name, array in arrays.items()}
    module.load_state_dict(module.state_dict() | state)
    return module


def _linear(weights: Tree) -> nn.Linear:
    return _load(nn.Linear(*weights["kernel"].shape), weight=weights["kernel"].T, bias=weights["bias"])


def _conv(kernel: np.ndarray, bias: Any = None, stride: int = 1, same: bool = False) -> nn.Module:
    taps, inputs, outputs = kernel.shape
    padding = "same" if same and stride == 1 else taps // 2 * same
    conv = nn.Conv1d(inputs, outputs, taps, stride, padding, bias=bias is not None)
    return _load(conv, weight=kernel.T, **({} if bias is None else {"bias": bias}))


def _norm(weights: Tree, mean: Any, variance: Any) -> nn.Module:
    norm = nn.BatchNorm1d(len(mean))
    return _load(norm, weight=weights["scale"], bias=weights["bias"], running_mean=mean, running_var=variance)


def _conv_norm(variables: Tree, name: str, stride: int = 1, same: bool = False) -> nn.Module:
    weights = variables["params"][name]
    return nn.Sequential(_conv(weights["kernel"], None, stride, same), _norm(weights, **variables["batch_stats"][name]))


def _blocks(settings: Any, variables: Tree) -> nn.Sequential:
    layers: list[nn.Module] = []
    for i, size in enumerate(settings.pools):
        name = f"conv{i + 1}"
        if "batch_stats" in variables:
            layers.append(_conv_norm(variables, name, settings.strides[i] if settings.name == "m5" else 1))
        else:
            layers.append(_conv(**variables["params"][name], same=True))
        layers += [nn.MaxPool1d(size)] * (size > 1) + [nn.ReLU()]
    return nn.Sequential(*layers)


class Cnn(nn.Module):
    def __init__(self, settings: Any, variables: Tree) -> None:
        super().__init__()
        self.blocks = _blocks(settings, variables)

    def forward(self, x: Tensor) -> Tensor:
        return self.blocks(x).transpose(1, 2).flatten(1)


class M5(Cnn):
    def forward(self, x: Tensor) -> Tensor:
        return self.blocks(x).mean(2)


class CnnLstm(Cnn):
    def __init__(self, settings: Any, variables: Tree) -> None:
        super().__init__(settings, variables)
        self.dropout = nn.Dropout(settings.lstm_dropout)
        self.lstm = nn.LSTM(settings.filters[-1], settings.lstm_units, settings.lstm_layers, batch_first=True)
        for i in range(settings.lstm_layers):
            ours = variables["params"][f"lstm{i + 1}"]
            theirs = {"weight_ih": ours["input_weights"].T, "weight_hh": ours["state_weights"].T}
            theirs |= {"bias_ih": ours["bias"], "bias_hh": 0 * ours["bias"]}
            _load(self.lstm, **{f"{name}_l{i}": array for name, array in theirs.items()})

    def forward(self, x: Tensor) -> Tensor:
        return self.lstm(self.dropout(self.blocks(x).transpose(1, 2)))[0].flatten(1)


class RhythmCnn(Cnn):
    def __init__(self, settings: Any, variables: Tree) -> None:
        super().__init__(settings, variables)
        self.dropout = nn.Dropout1d(settings.shape_dropout)
        self.shape, self.first, self.second = (_linear(variables["params"][n]) for n in ("shape", "hidden1", "hidden2"))

    def forward(self, x: Tensor) -> Tensor:
        shape = self.shape(super().forward(torch.stack([x[:, 0], x[:, 1], 2 * (x[:, 0] - x[:, 1])], 1))).relu()
        joined = torch.cat([self.dropout(shape[:, None])[:, 0], x[:, 2:, 0]], 1)
        return self.second(self.first(joined).relu()).relu()


class Mlp(nn.Module):
    def __init__(self, settings: Any, variables: Tree) -> None:
        super().__init__()
        self.parts, statistics = settings.parts, variables["batch_stats"]["scaling"]
        self.scaling = _norm(variables["params"]["scaling"], statistics["mean"], statistics["var"])
        self.hidden = _linear(variables["params"]["hidden"])

    def forward(self, x: Tensor) -> Tensor:
        x = x.unflatten(2, (self.parts, -1))
        mean, peak, deviation, size = x.mean(-1), x.amax(-1), x.std(-1), x.abs().mean(-1)
        rms, smr = x.square().mean(-1).sqrt(), x.abs().sqrt().mean(-1).square()
        z = (x - mean[..., None]) / deviation[..., None]
        square, cube = z * z, z * z * z
        moments = [power.mean(-1) for power in (cube, square * square, square * cube, cube * cube)]
        ratios = [rms / size, smr / size, peak / rms, peak / smr, peak / size]
        features = torch.stack([mean, peak, rms, smr, deviation, deviation.square(), *ratios, *moments], -1)
        return self.hidden(self.scaling(features.asinh().flatten(1))).relu()


class Transformer(nn.Module):
    def __init__(self, settings: Any, variables: Tree) -> None:
        super().__init__()
        params, self.chunk, self.mean = variables["params"], settings.chunk, settings.head == "mean"
        self.dwt = nn.Buffer(torch.tensor(dwt_matrix(settings.chunk, settings.wavelet, settings.levels)))
        self.embedding = _linear(params["embedding"]) if settings.embedding else nn.Identity()
        width = len(params["encoder1"]["out"]["bias"])
        self.positions = nn.Buffer(torch.tensor(positions(512, width, settings.position_base)).float())
        self.layers = nn.Sequential()
        for i in range(settings.layers):
            ours = params[f"encoder{i + 1}"]
            layer = nn.TransformerEncoderLayer(width, settings.heads, settings.hidden, 0.0, batch_first=True)
            inputs = [ours[name] for name in ("query", "key", "value")]
            _load(
                layer.self_attn,
                in_proj_weight=np.concatenate([dense["kernel"].T for dense in inputs]),
                in_proj_bias=np.concatenate([dense["bias"] for dense in inputs]),
            )
            for module, name in (
                (layer.self_attn.out_proj, "out"),
                (layer.linear1, "widen"),
                (layer.linear2, "narrow"),
            ):
                _load(module, weight=ours[name]["kernel"].T, bias=ours[name]["bias"])
            for module, name in ((layer.norm1, "norm1"), (layer.norm2, "norm2")):
                _load(module, weight=ours[name]["scale"], bias=ours[name]["bias"])
            self.layers.append(layer)

    def forward(self, x: Tensor) -> Tensor:
        chunks = functional.pad(x, (0, -x.shape[2] % self.chunk)).unflatten(2, (-1, self.chunk))
        tokens = self.embedding((chunks @ self.dwt).transpose(1, 2).flatten(2))
        x = self.layers(tokens + self.positions[: tokens.shape[1]])
        return x.mean(1) if self.mean else x.flatten(1)


class ResNet(nn.Module):
    def __init__(self, settings: Any, variables: Tree) -> None:
        super().__init__()
        self.stem = _conv_norm(variables, "stem", 2, same=True)
        self.branches, self.skips, self.pooled = nn.ModuleList(), nn.ModuleList(), []
        for name in sorted(name for name in variables["params"] if name.startswith("block") and "_" not in name):
            inner, outer = (_conv_norm(variables, part, same=True) for part in (f"{name}_inner", name))
            self.branches.append(nn.Sequential(inner, nn.ReLU(), outer))
            projected = f"{name}_skip" in variables["params"]
            self.skips.append(_conv_norm(variables, f"{name}_skip") if projected else nn.Identity())
            self.pooled.append(name.endswith("a"))

    def forward(self, x: Tensor) -> Tensor:
        x = self.stem(x).relu()
        for branch, skip, pooled in zip(self.branches, self.skips, self.pooled, strict=True):
            x = functional.max_pool1d(x, 2) if pooled else x
            x = (skip(x) + branch(x)).relu()
        return torch.cat([x.mean(2), x.amax(2)], 1)


class DilatedUnet(nn.Module):
    """For windows that its strides divide, and a first layer of few leads."""

    def __init__(self, settings: Any, variables: Tree) -> None:
        super().__init__()

        def layer(name: str, stride: int = 1, dilation: int = 1) -> nn.Module:
            conv, norm = _conv_norm(variables, name, stride)
            conv.dilation, conv.padding = (dilation,), (dilation * (conv.kernel_size[0] - stride) // 2,)
            return nn.Sequential(conv, norm, nn.ReLU())

        self.stem, self.down = layer("stem", settings.stride), layer("down", 4)
        self.fine, self.joined = (nn.ModuleList(layer(f"{name}{i}") for i in (1, 2)) for name in ("fine", "joined"))
        self.coarse = nn.ModuleList(layer(f"coarse{i}", 1, d) for i, d in enumerate(settings.dilations, 1))
        self.mean, self.up = (_linear(variables["params"][name]) for name in ("mean", "up"))

    def forward(self, x: Tensor) -> Tensor:
        fine = self.stem(x)
        for layer in self.fine:
            fine = fine + layer(fine)
        coarse = self.down(fine)
        for number, layer in enumerate(self.coarse, 1):
            coarse = coarse + layer(coarse)
            if number == (len(self.coarse) + 1) // 2:
                coarse = coarse + self.mean(coarse.mean(2))[..., None]
        x = fine + self.up(coarse.transpose(1, 2)).reshape(len(x), -1, fine.shape[1]).transpose(1, 2)
        for layer in self.joined:
            x = x + layer(x)
        return x.mean(2)


_PEERS = {"cnn": Cnn, "mlp": Mlp, "m5": M5, "cnn-lstm": CnnLstm, "transformer": Transformer}
_PEERS |= {"resnet": ResNet, "rhythm-cnn": RhythmCnn, "dilated-unet": DilatedUnet}


def peer(settings: Any, variables: Tree) -> nn.Module:
    """The same function of `[batch, leads, time]`, which is PyTorch's own layout."""
    features = _PEERS[settings.name](settings, variables)
    return nn.Sequential(features, nn.Dropout(settings.dropout), _linear(variables["params"]["head"]))
