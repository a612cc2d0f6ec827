"""What the figures of the analysis share."""

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Colormap, Normalize
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from ecgjax.data.dataset import InputSpec

# From 50 shades on, Matplotlib would draw a colour bar as a bitmap.
SHADES = 41
_CORNERS = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])


def time_axis(spec: InputSpec) -> tuple[np.ndarray, str]:
    samples = np.arange(spec.window) - spec.before
    return (samples / spec.fs, "time (s)") if spec.fs else (samples, "sample")


def grid_of(table: pd.DataFrame, rows: str, columns: str, values: str) -> pd.DataFrame:
    """Pivot a table, keeping the order of its rows."""
    grid = table.pivot(index=rows, columns=columns, values=values)
    return grid.loc[table[rows].unique(), table[columns].unique()].astype(float)


def colour_map(name: str) -> Colormap:
    return colormaps[name].resampled(SHADES)


def heat_map(axes: Axes, grid: pd.DataFrame, title: str, colours: str, low: float, high: float) -> ScalarMappable:
    """Draw a labelled grid, with grey for NaN, and return its colour scale."""
    rows, columns = grid.shape
    scale = draw_cells(axes, grid.to_numpy(float), (-0.5, columns - 0.5, rows - 0.5, -0.5), colours, low, high)
    every = 1 + columns // 40
    slant = 90 * (max(len(str(name)) for name in grid.columns) > 3)
    axes.set_xticks(range(0, columns, every), grid.columns[::every], rotation=slant)
    axes.set_yticks(range(rows), grid.index)
    axes.set(title=title, facecolor="#dddddd")
    return scale


def draw_cells(
    axes: Axes, values: np.ndarray, extent: tuple[float, float, float, float], colours: str, low: float, high: float
) -> ScalarMappable:
    """Fill the `extent` with `[rows, columns]`, as `imshow` does, but with shapes that stay vectors in an SVG file.

    All cells of one shade are one path. `pcolormesh` would write a path for each cell, which takes far longer.
    """
    (left, right, bottom, top), scale = extent, ScalarMappable(Normalize(low, high), colour_map(colours))
    size = np.array([right - left, bottom - top]) / values.shape[::-1]
    shades = np.floor(SHADES * (values - low) / (high - low or 1)).clip(0, SHADES - 1)
    for shade in np.unique(shades[np.isfinite(shades)]):
        corners = [left, top] + size * (np.argwhere(shades == shade)[:, None, ::-1] + _CORNERS)
        path = Path.make_compound_path_from_polys(corners)
        axes.add_artist(PathPatch(path, color=scale.cmap(int(shade)), lw=0.2, zorder=0, in_layout=False))
    axes.set(xlim=(left, right), ylim=(bottom, top))
    return scale
