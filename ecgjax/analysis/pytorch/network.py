"""A PyTorch module behind the interface that the analysis asks."""

import copy
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from torch import nn

from ecgjax.analysis.network import Layer, Network, Outputs, layers_of
from ecgjax.analysis.pytorch.hooks import Site, Visit, find_sites, logits_in, visiting
from ecgjax.errors import EcgjaxError
from ecgjax.ops.attribution import class_score
from ecgjax.terminal import log

# From `[batch, time, leads]` to what a module takes.
_INPUTS: dict[str, Callable[[torch.Tensor], torch.Tensor]] = {
    "[batch, leads, time]": lambda x: x.transpose(1, 2).contiguous(),
    "[batch, time, leads]": lambda x: x.clone(),
    "[batch, time]": lambda x: x.squeeze(2).clone(),
}
# A size of batch that is unlikely to be that of another axis.
_TRIAL_EXAMPLES = 7
# Layers draw their weights from one generator, which all threads share.
_drawing = threading.Lock()


class TorchNetwork(Network):
    """A PyTorch module as a `Network`, whose variables are modules.

    The user's module is copied to the CPU, and is never changed.

    With `two_classes`, a module of one logit is taken to give the odds of the second class against the first.
    """

    editable = True

    def __init__(
        self,
        module: nn.Module,
        x: np.ndarray,
        *,
        two_classes: bool,
        channels_first: bool | None,
        names: Sequence[str] | None,
        centres: Mapping[str, Any] | None,
    ) -> None:
        if not isinstance(module, nn.Module):
            raise EcgjaxError(f"analyze_torch takes a torch.nn.Module, not a {type(module).__name__}.")
        if isinstance(module, torch.jit.ScriptModule):
            raise EcgjaxError("a TorchScript module takes no hooks. Pass the module that it was made from.")
        self.variables = _copy(module).cpu().float().eval().requires_grad_(False)
        self._two_classes = two_classes
        trial = x[np.linspace(0, len(x) - 1, _TRIAL_EXAMPLES).astype(int)]
        self._as_input = _INPUTS[_input_layout(self.variables, torch.tensor(trial), channels_first)]
        # A module without a layer has its logits as its one feature map.
        found = find_sites(self.variables, self._as_input(torch.tensor(trial)), names)
        self._sites = found or {"output": Site("", (0, 1))}

        logits = self.logits(self.variables, trial)
        if not np.allclose(self.logits(self.variables, trial), logits, rtol=1e-4, atol=1e-6):
            raise EcgjaxError(
                "the module gives other logits when it is called again with the same input, even in eval mode, so "
                "nothing could be put down to an edit. Does it keep a state, or call F.dropout without training=?"
            )
        if logits.shape[1] > 1 and (logits >= 0).all() and np.allclose(logits.sum(1), 1):
            raise EcgjaxError("the module returns probabilities. The analysis needs logits: take its softmax off.")
        self.classes = logits.shape[1]
        shapes = {
            name: m.shape[1:] for name, m in zip(self._sites, self.activations(self.variables, trial), strict=True)
        }
        kernels = {name: _kernel(self.variables.get_submodule(site.module)) for name, site in self._sites.items()}
        self.layers = layers_of(shapes, kernels, x.shape[1], centres)

    def untrained(self, count: int, seed: int) -> list[nn.Module]:
        # Not a seed that a user would have started the training with.
        with _drawing, torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(2**31 - 1 + seed)
            return [_reinitialised(self.variables) for _ in range(count)]

    def outputs(self, variables: nn.Module, x: np.ndarray) -> Outputs:
        activations: dict[str, torch.Tensor] = {}
        logits = self._run(variables, torch.tensor(x), activations.setdefault)
        return Outputs(logits.numpy(), [activations[name].numpy() for name in self._sites])

    def logits(self, variables: nn.Module, x: np.ndarray) -> np.ndarray:
        return self._run(variables, torch.tensor(x)).numpy()

    def logits_without(self, x: np.ndarray, values: Sequence[np.ndarray]) -> Iterator[np.ndarray]:
        def without(layer: Layer, index: int, value: float) -> np.ndarray:
            def hold(name: str, m: torch.Tensor) -> torch.Tensor:
                return m.index_fill(2, torch.tensor(index), value) if name == layer.name else m

            return self._run(self.variables, torch.tensor(x), hold).numpy()

        intact = self.logits(self.variables, x)
        for layer, held in zip(self.layers, values, strict=True):
            yield np.stack([intact, *(without(layer, index, float(value)) for index, value in enumerate(held))])

    def logits_with(self, x: np.ndarray, changes: Sequence[np.ndarray]) -> np.ndarray:
        by_name = dict(zip(self._sites, map(torch.from_numpy, changes), strict=True))
        return self._run(self.variables, torch.tensor(x), lambda name, m: m + by_name[name]).numpy()

    def input_gradients(
        self, variables: nn.Module, x: np.ndarray, targets: np.ndarray, multilabel: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        with torch.enable_grad():
            inputs = torch.tensor(x, requires_grad=True)
            scores = class_score(self._run(variables, inputs), targets, multilabel)
            return scores.detach().numpy(), _gradients(scores, [inputs])[0]

    def activation_gradients(
        self, x: np.ndarray, target: int, multilabel: bool
    ) -> tuple[np.ndarray, list[np.ndarray], list[np.ndarray]]:
        seen: dict[str, torch.Tensor] = {}
        with torch.enable_grad():
            logits = self._run(self.variables, torch.tensor(x, requires_grad=True), seen.setdefault)
            scores, activations = class_score(logits, target, multilabel), [seen[name] for name in self._sites]
            return scores.detach().numpy(), [m.detach().numpy() for m in activations], _gradients(scores, activations)

    def _run(self, module: nn.Module, x: torch.Tensor, visit: Visit | None = None) -> torch.Tensor:
        with torch.set_grad_enabled(x.requires_grad):
            if visit is None:
                output = module(self._as_input(x))
            else:
                with visiting(module, self._sites, visit):
                    output = module(self._as_input(x))
            logits = logits_in(output).reshape(len(x), -1).float()
            return torch.cat([0 * logits, logits], 1) if self._two_classes and logits.shape[1] == 1 else logits


@contextmanager
def in_plain_mode() -> Iterator[None]:
    """Undo a caller's `inference_mode`, in which there are no gradients, and `autocast`, which rounds."""
    with torch.inference_mode(False), torch.autocast("cpu", enabled=False):
        yield


def as_array(values: Any) -> Any:
    """A tensor as a NumPy array, and anything else as it is."""
    if not isinstance(values, torch.Tensor):
        return values
    return (values.float() if values.dtype == torch.bfloat16 else values).numpy(force=True)


def _input_layout(module: nn.Module, x: torch.Tensor, channels_first: bool | None) -> str:
    """Find the first input layout for which the module gives logits.

    One whose logits differ between examples is preferred.
    """
    layouts = list(_INPUTS)[: 3 if x.shape[2] == 1 else 2]
    if channels_first is not None:
        layouts = [layouts[0 if channels_first else 1]]
    varies, failures = {}, []
    for layout in layouts:
        try:
            with torch.no_grad():
                logits = logits_in(module(_INPUTS[layout](x)))
        except (RuntimeError, IndexError, ValueError, TypeError, AssertionError) as error:
            failures.append(f"For {layout}: {error}")
            continue
        if logits.shape[:1] != x.shape[:1] or sum(size > 1 for size in logits.shape[1:]) > 1:
            failures.append(f"For {layout}: it returns {list(logits.shape)}, not [{len(x)}, classes].")
        elif not logits.isfinite().all():
            failures.append(f"For {layout}: its logits are not finite.")
        else:
            varies[layout] = bool((logits != logits[:1]).any())
    if not varies:
        what = f"examples of {x.shape[1]} samples and {x.shape[2]} leads"
        raise EcgjaxError("\n".join([f"the module gives no logits for {what}.", *failures]))
    layout = max(varies, key=varies.__getitem__)
    log.info("The module is given %s.", layout)
    return layout


def _copy(module: nn.Module) -> nn.Module:
    """A deep copy. `weight_norm` leaves computed tensors on a module, which `deepcopy` would refuse."""
    tensors = [value for part in module.modules() for value in vars(part).values() if isinstance(value, torch.Tensor)]
    return copy.deepcopy(module, {id(each): each.detach().clone() for each in tensors if not each.is_leaf})


def _reinitialised(trained: nn.Module) -> nn.Module:
    """Copy a module with untrained weights.

    Each layer resets itself, and any other weight is drawn from a normal distribution of its own size.
    """
    fresh = _copy(trained)
    for weight in filter(torch.is_floating_point, fresh.parameters()):  # whole numbers are indices or counters
        weight.fill_(torch.nan)
    for part in reversed(list(fresh.modules())):  # a parent comes after its children, as when they were built
        if reset := getattr(part, "reset_parameters", None) or getattr(part, "_reset_parameters", None):
            reset()
    for weight, old in zip(fresh.parameters(), trained.parameters(), strict=True):
        if weight.isnan().any():
            weight.copy_(torch.randn_like(old) * old.square().mean().sqrt())
    return fresh


def _gradients(scores: torch.Tensor, inputs: list[torch.Tensor]) -> list[np.ndarray]:
    """Zeros where the scores do not depend on an input."""
    slopes = {}
    if scores.requires_grad and (reached := [each for each in inputs if each.requires_grad]):
        found = torch.autograd.grad(scores.sum(), reached, materialize_grads=True)
        slopes = dict(zip(map(id, reached), found, strict=True))
    return [slopes.get(id(each), torch.zeros_like(each)).numpy() for each in inputs]


def _kernel(layer: nn.Module) -> np.ndarray | None:
    return layer.weight.detach().permute(2, 1, 0).numpy() if isinstance(layer, nn.Conv1d) else None
