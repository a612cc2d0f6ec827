"""Each model's training step and inference, against PyTorch eager and `torch.compile`."""

import copy
from argparse import Namespace
from collections.abc import Callable

import jax
import numpy as np
import torch
from torch.nn import functional
from torch.utils.flop_counter import FlopCounterMode

from benchmarks.peers import peer
from benchmarks.timing import Times, alternate, heading, row, seconds, spread
from ecgjax.config import Config, load_config
from ecgjax.examples.batches import Batch
from ecgjax.examples.dataset import Layout
from ecgjax.models import build_model, compiled_initializer
from ecgjax.runs.scoring import compile_outputs
from ecgjax.sources.label_sets import Target
from ecgjax.training.parallel import STEPS_PER_CALL, Parallel, replicate, to_devices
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

    def __init__(self, config: Config) -> None:
        data, size = config.data, config.train.batch_size
        layout = Layout(data.fs, data.leads, data.window, data.cut, data.standardize)
        rng = np.random.default_rng(0)
        self.config, self.model = config, build_model(config.model, [Target("any", tuple("abcdefgh"[:_CLASSES]))])
        variables = compiled_initializer(self.model, layout)(jax.random.key(0))
        # Moved off their start, the biases and the statistics count in the comparison too.
        self.variables = jax.tree.map(lambda v: np.float32(v + 0.1 * (v.ndim == 1) * rng.random(v.shape)), variables)
        self.x = rng.standard_normal((STEPS_PER_CALL, size, layout.window, layout.channels), np.float32)
        self.labels = rng.integers(_CLASSES, size=(STEPS_PER_CALL, size), dtype=np.int32)
        self.peer = peer(config.model, self.variables).to(_DEVICE)
        self.peer_x = torch.tensor(self.x).transpose(2, 3).contiguous().to(_DEVICE)
        self.peer_labels = torch.tensor(self.labels).long().to(_DEVICE)

    def our_steps(self) -> Callable[[], None]:
        settings = self.config.train.model_copy(update={"optimizer": "adamw"})  # as the peer has
        learner = Learner(self.model, settings, 10_000, 0, (np.ones(_CLASSES, np.float32),))
        advance, devices = Parallel(learner).compiled_advance, jax.local_device_count()
        state = replicate(jax.jit(learner.init)(self.variables))
        x, labels = [a.reshape(STEPS_PER_CALL, devices, -1, *a.shape[2:]).swapaxes(0, 1) for a in (self.x, self.labels)]
        # Both sides start with their batches on the device.
        drawn = Batch(x, np.ones_like(x[..., :1, :]), (labels,))
        batch = to_devices(drawn), *replicate((np.int32(STEPS_PER_CALL), np.int32(0)))

        def work() -> None:
            nonlocal state
            state = jax.block_until_ready(advance(state, *batch))[0]

        return work

    def peer_steps(self, compiled: bool, steps: int) -> Callable[[], None]:
        module = copy.deepcopy(self.peer).train()
        # A rate this small keeps the weights where they are, as our warm-up does, and costs the same.
        optimizer = torch.optim.AdamW(module.parameters(), 1e-6, fused=True)
        forward = _compiled(module) if compiled else module

        def work() -> None:
            for step in range(steps):
                optimizer.zero_grad()
                i = step % STEPS_PER_CALL
                loss = functional.cross_entropy(forward(self.peer_x[i]), self.peer_labels[i])
                loss.backward()
                torch.nn.utils.clip_grad_norm_(module.parameters(), 1.0, foreach=True)
                optimizer.step()
            loss.item()

        return work

    def our_inference(self) -> Callable[[], np.ndarray]:
        logits = compile_outputs(self.model, self.variables, self.config.train.batch_size)
        x = jax.device_put(self.x.reshape(-1, *self.x.shape[2:]))
        return lambda: np.asarray(logits(x))

    def peer_inference(self, compiled: bool, steps: int) -> Callable[[], np.ndarray]:
        module = copy.deepcopy(self.peer).eval()
        forward = _compiled(module, freezing=True) if compiled else module

        @torch.no_grad()
        def work() -> np.ndarray:
            return torch.cat([forward(x) for x in self.peer_x[:steps]]).cpu().numpy()

        return work

    def flops(self) -> int:
        """The products in a forward pass by the direct sums, as PyTorch counts them."""
        with torch.backends.mkldnn.flags(enabled=False), FlopCounterMode(display=False) as counter:
            copy.deepcopy(self.peer).train()(self.peer_x[0])
        return counter.get_total_flops()


def _compiled(module: torch.nn.Module, **options: bool) -> Callable[[torch.Tensor], torch.Tensor]:
    """`torch.compile` gives up on a whole model at its LSTM, so there it gets the convolutions alone."""
    if not hasattr(module[0], "lstm"):
        return torch.compile(module, options=options)
    module[0].blocks = torch.compile(module[0].blocks, options=options)
    return module


def matrix_rate() -> float:
    """This machine's FLOP/s on a large float32 matrix product."""
    a, product = jax.numpy.ones((2048, 2048)), jax.jit(lambda a: a @ a)
    return 2 * 2048**3 / np.median(alternate({"": lambda: product(a).block_until_ready()}, 15)[""][1:])


def best_peer(times: Times) -> str:
    return min(("eager", "compiled"), key=lambda name: np.median(times[name]))


def run(options: Namespace) -> None:
    torch.set_flush_denormal(True)  # as XLA does
    rate = matrix_rate()
    print(f"\nA large matrix product runs at {rate / 1e9:.0f} GFLOP/s.")
    heading("config", "work", "ecgjax, ms", "PyTorch, ms", "ratio", "share of that rate", "compile, s", "error")
    for name in options.config or CONFIGS:
        torch.compiler.reset()
        pair = Pair(load_config(name))
        steps = 1 if name == "ferretti-deep" else STEPS_PER_CALL  # a step of its peer takes over a second
        works = {
            "step": (pair.our_steps, pair.peer_steps, 3),
            "inference": (pair.our_inference, pair.peer_inference, 1),
        }
        for work, (ours, theirs, passes) in works.items():
            sides = {"ours": ours(), "eager": theirs(False, steps), "compiled": theirs(True, steps)}
            first = {side: seconds(call) for side, call in sides.items()}
            times = alternate(sides, options.rounds + 1)
            best = best_peer(times)
            our, their = times["ours"][1:] / STEPS_PER_CALL, times[best][1:] / steps
            compiling = [max(0, first[side] - np.median(times[side])) for side in ("ours", "compiled")]
            row(
                name,
                work,
                spread(1e3 * our),
                f"{spread(1e3 * their)}, {best}",
                spread(their / our, ".2f"),
                f"{passes * pair.flops() / np.median(our) / rate:.0%}",
                "{:.1f} / {:.1f}".format(*compiling),
                f"{_error(sides['ours'](), sides[best]()):.0e}" if work == "inference" else "",
            )


def _error(ours: np.ndarray, theirs: np.ndarray) -> float:
    """The largest difference in the logits, as a share of the largest logit."""
    error = np.abs(ours[: len(theirs)] - theirs).max() / np.abs(theirs).max()
    if not error < (1e-3 if jax.default_backend() == "cpu" else 5e-2):  # accelerators round their products
        raise SystemExit(f"The two sides compute different things: their logits differ by {error:.1e}.")
    return error
