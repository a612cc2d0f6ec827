"""Numbers and times as text, for the terminal and for the pages."""

import math


def number(value: float | None, form: str = ".3f") -> str:
    if value is None or math.isnan(value):
        return "n/a"
    return format(value, f"z{form}" if form.startswith(".") else form)  # with z, -0.001 is 0.00 and not -0.00


def percent(value: float | None, decimals: int = 1) -> str:
    return number(value, f".{decimals}%")


def clock(seconds: float) -> str:
    minutes, second = divmod(int(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{second:02}"
