"""Matplotlib figures as SVG, in one style."""

import io
import re
from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec

import matplotlib
from markupsafe import Markup
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from ecgjax.report.page import COLOURS
from ecgjax.terminal import without_library_warnings

P = ParamSpec("P")
# The usual widths of a journal's figures, in millimetres.
ONE_COLUMN, TWO_COLUMNS = 89, 183
_STYLE: Any = {
    "axes.prop_cycle": cycler(linestyle=["-", "--", ":"]) * cycler(color=COLOURS),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 9,
    "figure.constrained_layout.use": True,
    "font.size": 9,
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "svg.fonttype": "none",
    "svg.hashsalt": "ecgjax",
    "text.parse_math": False,  # a dollar sign in a class name is a dollar sign
}


def svg(draw: Callable[P, Figure]) -> Callable[P, Markup]:
    """Make a function that draws a figure return it as SVG, in the project's style."""

    @wraps(draw)
    def drawn(*args: P.args, **kwargs: P.kwargs) -> Markup:
        text = io.StringIO()
        # Text stays text, so a glyph that matplotlib's font lacks is the viewer's to find.
        # The first block also lets in one thread at a time, as matplotlib's style and fonts need.
        with without_library_warnings(), matplotlib.rc_context(_STYLE):
            draw(*args, **kwargs).savefig(
                text,
                format="svg",
                metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")),
                bbox_inches="tight",  # the layout can push the labels of square axes past the figure's edge
                pad_inches="layout",
            )
        content = text.getvalue()
        return Markup(re.sub(r"[\x00-\x08\x0b\x0c\x0e-\x1f]", "", content[content.index("<svg") :]))

    return drawn


def at_width(figure: Markup, millimetres: int) -> Markup:
    """Scale a figure from `svg` to the width at which it is to be printed."""

    def scaled(size: re.Match[str]) -> str:
        return f'width="{millimetres}mm" height="{millimetres * float(size[2]) / float(size[1]):.1f}mm"'

    return Markup(re.sub(r'width="([\d.]+)pt" height="([\d.]+)pt"', scaled, str(figure), count=1))
