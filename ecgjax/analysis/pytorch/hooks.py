"""Find the feature maps of a PyTorch module, and read or replace them while it runs."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import torch
from torch import nn
from torch.overrides import TorchFunctionMode

from ecgjax.errors import EcgjaxError, suggestion

_CONVOLUTIONS = (nn.Conv1d, nn.Conv2d, nn.ConvTranspose1d)
_FILTERS_LAST = (nn.RNNBase, nn.TransformerEncoderLayer, nn.Linear)
# What a layer's output may pass through and still be that layer's feature map, by the names of torch's functions.
_FINISHING = {
    *("batch_norm", "group_norm", "instance_norm", "layer_norm", "dropout", "dropout1d", "dropout2d"),
    *("relu", "relu6", "leaky_relu", "prelu", "elu", "selu", "celu", "gelu", "silu", "mish", "softplus"),
    *("hardswish", "hardtanh", "tanh", "sigmoid"),
}
# From a feature map's name and its `[batch, positions, filters]` to the activations that take their place.
Visit = Callable[[str, torch.Tensor], torch.Tensor]


@dataclass
class Site:
    """A feature map is the output of a `module`, after so many `steps` of normalisation and activation.

    `axes` brings it into the order batch, positions, filters. Of four axes, the last two both count as filters.
    """

    module: str
    axes: tuple[int, ...]
    steps: int = 0

    def visited(self, name: str, m: torch.Tensor, visit: Visit) -> torch.Tensor:
        ordered = m.permute(self.axes)
        flat = ordered[:, None] if m.ndim == 2 else ordered.flatten(2)
        back = [self.axes.index(axis) for axis in range(m.ndim)]
        visited = visit(name, flat.float()).to(m.dtype)  # a module may compute in half precision
        # A copy, since the module may go on to change it in place, or need it to be contiguous.
        return visited.reshape(ordered.shape).permute(back).clone(memory_format=torch.contiguous_format)


def find_sites(module: nn.Module, x: torch.Tensor, names: Sequence[str] | None) -> dict[str, Site]:
    """The feature maps by name, in the order in which they arise: those of the `names`, or else of every layer."""
    modules = dict(module.named_modules())
    for name in set(names or ()) - modules.keys():
        raise EcgjaxError(f"layers: the module has no submodule {name}. {suggestion(name, filter(None, modules))}")
    sites: dict[str, Site] = {}
    ends: dict[str, torch.Tensor] = {}

    def reached(name: str, source: str, m: torch.Tensor, steps: int) -> tuple[torch.Tensor, bool]:
        if name not in sites:
            if (axes := _axes(m, len(x), _has_filters_last(source, modules))) is None:
                return m, False
            sites[name] = Site(source, axes)
        sites[name].steps, ends[name] = steps, m
        return m, names is None

    with _following(module, names or list(_layers(module)), reached):
        output = logits_in(module(x))
    for name in set(names or ()) - sites.keys():
        raise EcgjaxError(f"layers: {name} does not run, or gives no tensor with an axis for the batch.")
    if names is None and sites:
        last = list(sites)[-1]
        if ends[last].numel() == output.numel() and len(sites) > 1:  # it is the head
            del sites[last]
    return sites


@contextmanager
def visiting(module: nn.Module, sites: dict[str, Site], visit: Visit) -> Iterator[None]:
    """Pass each of the module's feature maps through `visit`, within this context."""

    def reached(name: str, _: str, m: torch.Tensor, steps: int) -> tuple[torch.Tensor, bool]:
        if name in sites and steps == sites[name].steps:
            return sites[name].visited(name, m, visit), False
        return m, name in sites

    with _following(module, list({site.module for site in sites.values()}), reached):
        yield


def logits_in(output: Any) -> torch.Tensor:
    """What a module returned, or the first of several things, or the one named logits."""
    if isinstance(output, dict):
        output = output.get("logits")
    elif isinstance(output, tuple | list):
        output = output[0]
    if not isinstance(output, torch.Tensor):
        raise EcgjaxError("the module must return its logits: alone, first in a tuple, or under the key logits.")
    return output


# From a layer's name, its module's name, a tensor and the steps so far to the tensor to go on with, and whether to
# follow it further.
_Reached = Callable[[str, str, torch.Tensor, int], tuple[torch.Tensor, bool]]


class _Follower(TorchFunctionMode):
    """A hook sees a layer's output. This follows it on, also through functions such as `F.relu`, which have none."""

    def __init__(self, reached: _Reached) -> None:
        super().__init__()
        self.reached, self.calls = reached, Counter[str]()
        self.followed: tuple[str, str, torch.Tensor, int] | None = None

    def hook(self, source: str, layer: nn.Module, _: Any, output: Any) -> Any:
        self.calls[source] += 1
        name = (source or "output") + (f" ({self.calls[source]})" if self.calls[source] > 1 else "")
        first = output[0] if type(output) is tuple else output
        if not isinstance(first, torch.Tensor):
            return output
        visited = self._arrive(name, source, first, 0)
        if isinstance(layer, nn.RNNBase) and visited is not first:
            return visited, _with_last_outputs(output[1], visited, layer)
        return (visited, *output[1:]) if type(output) is tuple else visited

    def __torch_function__(self, func: Any, _: Any, args: Any = (), kwargs: Any = None) -> Any:
        result = func(*args, **(kwargs or {}))
        finishes = getattr(func, "__name__", "").rstrip("_") in _FINISHING
        if finishes and self.followed and args and args[0] is self.followed[2]:
            name, source, _, steps = self.followed
            return self._arrive(name, source, result, steps + 1)
        return result

    def _arrive(self, name: str, source: str, m: torch.Tensor, steps: int) -> torch.Tensor:
        self.followed = None
        m, further = self.reached(name, source, m, steps)
        self.followed = (name, source, m, steps) if further else None
        return m


def _with_last_outputs(state: Any, outputs: torch.Tensor, layer: nn.RNNBase) -> Any:
    """A recurrent layer also returns its last outputs in `h_n`, and many heads read only that."""
    if isinstance(state, tuple):  # an LSTM's, which is followed by its memory
        return _with_last_outputs(state[0], outputs, layer), *state[1:]
    by_time, units = outputs.transpose(0, 1) if layer.batch_first else outputs, state.shape[-1]
    ends = [by_time[-1, :, :units], by_time[0, :, units:]][: 1 + layer.bidirectional]
    return torch.cat([state[: -len(ends)], torch.stack(ends)])


@contextmanager
def _following(module: nn.Module, names: Sequence[str], reached: _Reached) -> Iterator[None]:
    follower = _Follower(reached)
    with ExitStack() as hooks, follower:
        for name in names:
            hooks.enter_context(module.get_submodule(name).register_forward_hook(partial(follower.hook, name)))
        yield


def _layers(module: nn.Module, name: str = "") -> Iterator[str]:
    """The outermost submodules of the kinds that have filters."""
    if isinstance(module, _CONVOLUTIONS + _FILTERS_LAST):
        yield name
        return
    for child_name, child in module.named_children():
        yield from _layers(child, f"{name}.{child_name}".lstrip("."))


def _has_filters_last(name: str, modules: dict[str, nn.Module]) -> bool:
    """A submodule is laid out like the first layer within it, or else like the last one before it."""
    layers = [each for each, module in modules.items() if isinstance(module, _CONVOLUTIONS + _FILTERS_LAST)]
    within = [each for each in layers if f"{each}.".startswith(f"{name}.")]
    before = [each for each in list(modules)[: list(modules).index(name)] if each in layers]
    return any(isinstance(modules[each], _FILTERS_LAST) for each in within[:1] or before[-1:])


def _axes(m: torch.Tensor, batch: int, filters_last: bool) -> tuple[int, ...] | None:
    if m.ndim == 3 and filters_last and m.shape[0] != batch and m.shape[1] == batch:  # time comes first
        return 1, 0, 2
    if not 2 <= m.ndim <= 4 or m.shape[0] != batch:
        return None
    if m.ndim == 2 or filters_last:
        return tuple(range(m.ndim))
    if m.ndim == 3:
        return 0, 2, 1
    return (0, 3, 1, 2) if m.shape[3] >= m.shape[2] else (0, 2, 1, 3)
