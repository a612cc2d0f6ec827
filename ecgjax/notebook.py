"""How results show themselves in a notebook: a few facts, and a Matplotlib figure on request."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from html import escape
from typing import TYPE_CHECKING

import numpy as np

from ecgjax.errors import EcgjaxError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_DRAWN_SAMPLES = 2_000_000


class Summarised:
    """Gives a class a short `repr` and a table in a notebook, both from its `_facts`."""

    def _facts(self) -> Mapping[str, object]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {'; '.join(f'{name} {value}' for name, value in self._facts().items())}>"

    def _repr_html_(self) -> str:
        cell = 'style="text-align: left"'
        rows = (f"<tr><th {cell}>{escape(name)}<td {cell}>{escape(str(x))}" for name, x in self._facts().items())
        return f"<table><caption {cell}>{type(self).__name__}</caption>{''.join(rows)}</table>"


def new_figure(width: float, height: float) -> Figure:
    """A figure of `pyplot`, which a notebook shows, and a script with `pyplot.show`."""
    from matplotlib import pyplot

    return pyplot.figure(figsize=(width, height), layout="constrained")


def draw_leads(signal: np.ndarray, fs: float, leads: Sequence[str], unit: str, start: float, seconds: float) -> Figure:
    """Draw some seconds of `[time, leads]`, with a row for each lead."""
    if not (0 <= start < len(signal) / fs and 0 < seconds <= _MOST_DRAWN_SAMPLES / fs):
        raise EcgjaxError(
            f"start must lie in the recording of {len(signal) / fs:g} s, and seconds from 0 to "
            f"{_MOST_DRAWN_SAMPLES / fs:g}, not {start} and {seconds}."
        )
    first = int(start * fs)
    x = np.asarray(signal[first : first + round(seconds * fs)]).reshape(-1, len(leads))
    figure = new_figure(10, 1.4 + 0.7 * len(leads))
    rows = figure.subplots(len(leads), sharex=True, squeeze=False)[:, 0]
    for axes, name, lead in zip(rows, leads, x.T, strict=True):
        axes.plot((first + np.arange(len(x))) / fs, lead, color="black", linewidth=0.7)
        axes.set_ylabel(f"{name}\n{unit}", parse_math=False)
        axes.margins(x=0)
    rows[-1].set_xlabel("time, s")
    return figure


def draw_curves(figure: Figure, history: list[dict[str, float]], best_epoch: int) -> Figure:
    """Draw the loss and the main score of each epoch of a training."""
    from matplotlib.ticker import MaxNLocator

    epochs, scores = [row["epoch"] for row in history], ("loss", "mae" if "train_mae" in history[0] else "accuracy")
    for axes, score in zip(figure.subplots(1, 2), scores, strict=True):
        for split in ("train", "validation"):
            if f"{split}_{score}" in history[0]:
                values = [row[f"{split}_{score}"] for row in history]
                axes.plot(epochs, values, marker="." if len(epochs) < 50 else None, label=split)
        axes.axvline(best_epoch, color="grey", linestyle=":", label="epoch kept")
        axes.set(xlabel="epoch", ylabel="mean absolute error" if score == "mae" else score)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.legend()
    return figure


def draw_scores(scores: Mapping[str, float], title: str) -> Figure:
    axes = (figure := new_figure(6, 1 + 0.25 * len(scores))).subplots()
    axes.barh(range(len(scores)), list(scores.values()))
    axes.set_yticks(range(len(scores)), list(scores), parse_math=False)
    axes.set(xlabel=title, ylim=(len(scores) - 0.5, -0.5))
    return figure
