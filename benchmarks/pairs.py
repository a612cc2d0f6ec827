"""A shipped model in ecgjax and in PyTorch, with the same weights and batches, as work that can be timed."""

import copy
from collections.abc import Callable

import jax
import numpy as np
import torch
from torch.nn import functional
from torch.utils.flop_counter import FlopCounterMode

from benchmarks.peers import peer
from benchmarks.timing import Times
from ecgjax.config.sections import Config
from ecgjax.data.batches import Batch
from ecgjax.data.dataset import InputSpec
from ecgjax.models import compiled_initializer, create_model
from ecgjax.models.scoring import BATCHES_PER_CALL, compile_outputs, map_calls
from ecgjax.targets import Target
from ecgjax.training.feeding import STEPS_PER_CALL
from ecgjax.training.parallel import Parallel, replicate, to_devices
from ecgjax.training.steps import Learner

CONFIGS = (
    "ferretti-deep",
    "ferretti-small",
    "ferretti-mlp-parts",
    "avanzato-m5",
    "butt-cnn-lstm-mitdb",
    "butt-cnn-lstm-ptbxl",
    "butt-transformer-mitdb",
    "butt-transformer-ptbxl",
    "resnet-ptbxl",
    "unseen-patients",
)
_CLASSES = 5
_DEVICE = "cuda" if torch.cuda.is_available() else "cpu"


class Pair:
    """One config's model in both libraries, with the same weights and the same random batches."""

    def __init__(self, config: Config, batches: int = STEPS_PER_CALL) -> None:
        data, size = config.data, config.train.batch_size
        spec = InputSpec(data.fs, data.leads, data.window, data.cut, data.standardize)
        rng = np.random.default_rng(0)
        self.config, self.model = config, create_model(config.model, [Target("any", tuple("abcdefgh"[:_CLASSES]))])
        variables = compiled_initializer(self.model, spec)(jax.random.key(0))
        # Moved off their start, the biases and the statistics count in the comparison too.
        self.variables = jax.tree.map(lambda v: np.float32(v + 0.1 * (v.ndim == 1) * rng.random(v.shape)), variables)
        self.x = rng.standard_normal((batches, size, spec.window, spec.channels), np.float32)
        self.labels = rng.integers(_CLASSES, size=(batches, size), dtype=np.int32)
        self.peer = peer(config.model, self.variables).to(_DEVICE)
        self.peer_x = torch.tensor(self.x).transpose(2, 3).contiguous().to(_DEVICE)
        self.peer_labels = torch.tensor(self.labels).long().to(_DEVICE)

    def our_steps(self) -> Callable[[], None]:
        settings = self.config.train.model_copy(update={"optimizer": "adamw"})  # as the peer has
        learner = Learner(self.model, settings, 10_000, 0, (np.ones(_CLASSES, np.float32),))
        parallel, count, devices = Parallel(learner), len(self.x), jax.local_device_count()
        state = replicate(jax.jit(learner.init)(self.variables))
        x, labels = [a.reshape(count, devices, -1, *a.shape[2:]).swapaxes(0, 1) for a in (self.x, self.labels)]
        # Both sides start with their batches on the device.
        fed = to_devices(Batch(x, np.ones_like(x[..., :1, :]), (labels,)))

        def work() -> None:
            nonlocal state
            state = jax.block_until_ready(parallel.advance(state, None, fed, count, 0))[0]

        return work

    def peer_steps(self, compiled: bool, steps: int) -> Callable[[], None]:
        module = copy.deepcopy(self.peer).train()
        # A rate this small keeps the weights where they are, as our warm-up does, and costs the same.
        optimizer = torch.optim.AdamW(module.parameters(), 1e-6, fused=True)
        forward = _compiled(module) if compiled else module

        def work() -> None:
            _allow_tf32(True)
            for step in range(steps):
                optimizer.zero_grad()
                torch.compiler.cudagraph_mark_step_begin()
                i = step % len(self.x)
                with self._peer_precision():
                    loss = functional.cross_entropy(forward(self.peer_x[i]), self.peer_labels[i])
                loss.backward()
                torch.nn.utils.clip_grad_norm_(module.parameters(), 1.0, foreach=True)
                optimizer.step()
            loss.item()

        return work

    def our_inference(self, repeats: int = 1) -> Callable[[], np.ndarray]:
        logits = compile_outputs(self.model, self.variables, self.config.train.batch_size)
        groups = np.split(self.x, range(BATCHES_PER_CALL, len(self.x), BATCHES_PER_CALL))
        calls = jax.device_put([x.reshape(-1, *x.shape[2:]) for x in groups])
        return lambda: np.concatenate(map_calls(logits, repeats * calls))

    def peer_inference(self, compiled: bool, steps: int) -> Callable[[], np.ndarray]:
        module = copy.deepcopy(self.peer).eval()
        forward = _compiled(module, freezing=True) if compiled else module

        @torch.no_grad()
        def work() -> np.ndarray:
            _allow_tf32(False)
            logits = torch.empty((steps, self.peer_x.shape[1], _CLASSES), device=_DEVICE)
            with self._peer_precision():
                for i in range(steps):
                    torch.compiler.cudagraph_mark_step_begin()
                    logits[i] = forward(self.peer_x[i % len(self.x)])
            return logits.flatten(0, 1).cpu().numpy()

        return work

    def flops(self) -> int:
        """The products in a forward pass by the direct sums, as PyTorch counts them."""
        with torch.backends.mkldnn.flags(enabled=False), FlopCounterMode(display=False) as counter:
            copy.deepcopy(self.peer).train()(self.peer_x[0])
        return counter.get_total_flops()

    def error(self, ours: np.ndarray, theirs: np.ndarray) -> float:
        """The largest difference in the logits, as a fraction of the largest logit."""
        error = np.abs(ours[: len(theirs)] - theirs).max() / np.abs(theirs).max()
        allowed = 0.1 if self.config.model.dtype == "bfloat16" else 1e-3
        if not error < allowed:
            raise SystemExit(f"The two sides compute different things: their logits differ by {error:.1e}.")
        return error

    def _peer_precision(self) -> torch.autocast:
        """As in ecgjax, the weights stay float32."""
        return torch.autocast(_DEVICE, torch.bfloat16, enabled=self.config.model.dtype == "bfloat16")


def _allow_tf32(allowed: bool) -> None:
    """On a GPU, ecgjax trains with float32 products whose inputs are rounded to TF32, and scores without."""
    torch.backends.cuda.matmul.allow_tf32 = torch.backends.cudnn.allow_tf32 = allowed


def _compiled(module: torch.nn.Module, **options: bool) -> Callable[[torch.Tensor], torch.Tensor]:
    """`torch.compile` gives up on a whole model at its LSTM, so there it gets the convolutions alone."""
    options["triton.cudagraphs"] = _DEVICE == "cuda"  # as in the mode "reduce-overhead"
    if not hasattr(module[0], "lstm"):
        return torch.compile(module, options=options)
    module[0].blocks = torch.compile(module[0].blocks, options=options)
    return module


def best_peer(times: Times) -> str:
    return min(("eager", "compiled"), key=lambda name: np.median(times[name]))
