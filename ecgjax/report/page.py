"""What all pages share: colours, and templates that escape users' text."""

from functools import cache
from typing import Any

import jinja2

from ecgjax.formatting import clock, number, p_value, percent, share

# Okabe and Ito's colours, which survive colour blindness.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY, GREY = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#56B4E9",
    "#777777",
)
COLOURS = (BLUE, ORANGE, RED, GREEN, PURPLE, SKY, GREY, "#000000")
_REPORT = "ecgjax.report"


@cache
def _templates(package: str) -> jinja2.Environment:
    """Load a package's templates, which may extend the reports' own."""
    templates = jinja2.Environment(
        loader=jinja2.ChoiceLoader([jinja2.PackageLoader(name) for name in (package, _REPORT)]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {"number": number, "percent": percent, "share": share, "p_value": p_value, "clock": clock}
    return templates


def render(template: str, package: str = _REPORT, /, **values: Any) -> str:
    return _templates(package).get_template(template).render(**values)
