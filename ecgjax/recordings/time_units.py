"""The units that a heading or a key may give its times in."""

import re

_SECONDS = {
    r"ns|nsec|nano\w*": 1e-9,
    r"us|\u03bcs|usec|\u03bcsec|micros\w*": 1e-6,
    r"ms|msec|millis\w*": 1e-3,
    r"s|secs?|seconds?|sek\w*": 1.0,
    r"mins?|minutes?": 60.0,
}


def seconds_per(text: str) -> float | None:
    """The seconds in the unit that ends a text such as `time [ms]` or `timeMs`, if one does."""
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).casefold())
    return next((s for pattern, s in _SECONDS.items() if words and re.fullmatch(pattern, words[-1])), None)
