"""Numbers and times as text, for the terminal and for the pages."""

import math
from collections.abc import Sequence


def number(value: float | None, form: str = ".3f") -> str:
    if value is None or math.isnan(value):
        return "n/a"
    return format(value, f"z{form}" if form.startswith(".") else form)  # with z, -0.001 is 0.00 and not -0.00


def percent(value: float | None, decimals: int = 1) -> str:
    return number(value, f".{decimals}%")


def share(value: float | None) -> str:
    """A fraction of a whole as a percentage, which says none or all only if that is so."""
    text = percent(value)
    return text if value in (0, 1) else {"0.0%": "under 0.1%", "100.0%": "over 99.9%"}.get(text, text)


def p_value(value: float | None) -> str:
    return "<0.001" if value is not None and value < 0.001 else number(value, ".2g")


def p_is(value: float | None) -> str:
    """State a p-value in a sentence, as in "p = 0.04" or "p < 0.001"."""
    return f"p = {p_value(value)}".replace("= <", "< ")


def clock(seconds: float) -> str:
    minutes, second = divmod(int(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{second:02}"


def with_range(value: float | None, interval: Sequence[float] | None, form: str = ".3f", prefix: str = "") -> str:
    """A value, and its interval in brackets if it has one."""
    bounds = "" if interval is None else f" ({prefix}{number(interval[0], form)} to {number(interval[1], form)})"
    return number(value, form) + bounds
