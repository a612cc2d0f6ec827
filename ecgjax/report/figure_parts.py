"""What the figures of the analysis share."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ecgjax.data.dataset import InputSpec


def time_axis(spec: InputSpec) -> tuple[np.ndarray, str]:
    samples = np.arange(spec.window) - spec.before
    return (samples / spec.fs, "time (s)") if spec.fs else (samples, "sample")


def grid_of(table: pd.DataFrame, rows: str, columns: str, values: str) -> pd.DataFrame:
    """A pivot that keeps the order of the table."""
    grid = table.pivot(index=rows, columns=columns, values=values)
    return grid.loc[table[rows].unique(), table[columns].unique()].astype(float)


def heat_map(axes: Axes, grid: pd.DataFrame, title: str, **style: Any) -> Any:
    image = axes.imshow(grid, aspect="auto", interpolation="none", **style)
    every = 1 + grid.shape[1] // 40
    slant = 90 * (max(len(str(name)) for name in grid.columns) > 3)
    axes.set_xticks(range(0, grid.shape[1], every), grid.columns[::every], rotation=slant)
    axes.set_yticks(range(len(grid)), grid.index)
    axes.set(title=title, facecolor="#dddddd")
    return image
