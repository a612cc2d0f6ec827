"""What all pages share: colours, and templates that escape users' text."""

from typing import Any

import jinja2

from ecgjax.formatting import clock, number, percent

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
_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("ecgjax.report"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters |= {"number": number, "percent": percent, "clock": clock}


def render(template: str, **values: Any) -> str:
    return _TEMPLATES.get_template(template).render(**values)
