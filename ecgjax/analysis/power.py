"""How often each test finds what was planted in a network, as `python -m benchmarks power` measured it."""

import json
from functools import cache
from pathlib import Path
from typing import NamedTuple

POWER_FILE = Path(__file__).with_name("power.json")


class Power(NamedTuple):
    """The test `found` so many of the `planted` things, and gave so many `false` findings in so many `chances`."""

    found: int
    planted: int
    false: int
    chances: int


@cache
def measured_power() -> dict[str, Power]:
    return {test: Power(**counts) for test, counts in json.loads(POWER_FILE.read_text()).items()}
