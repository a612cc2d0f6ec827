"""The unit that a user states for a file that has none."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ecgjax.errors import EcgjaxError, option
from ecgjax.io.leads import millivolts_per
from ecgjax.io.recording import Recording
from ecgjax.io.stored_signal import mapped, pieces

# The name of a unit of voltage, or the mV of one count.
Unit = str | float
# The standard deviation of an ECG's lead lies well between these, in mV.
_SMALLEST_MV, _LARGEST_MV = 0.005, 10


def millivolts_of(unit: Unit) -> float:
    """The mV that one of a file's values stands for."""
    with suppress(ValueError, TypeError):
        if not isinstance(unit, bool) and 0 < (factor := millivolts_per(str(unit)) or float(unit)) < math.inf:
            return factor
    raise EcgjaxError(f"{option('unit')} must be mV, uV, V, or the mV of one count such as 0.00488, not {unit!r:.60}.")


def with_unit(recording: Recording, unit: Unit | None) -> Recording:
    """Bring a recording to mV. A unit that its file states is kept, unless no heart gives such voltages."""
    if unit is None:
        return recording
    factor = np.float32(millivolts_of(unit))
    size = np.median(np.ma.masked_invalid(next(pieces(recording.signal))).std(0).filled(0))
    if recording.calibrated and _SMALLEST_MV < size < _LARGEST_MV:
        warning = f"The file states its unit, so {option('unit', unit)} was not used."
        return replace(recording, warnings=recording.warnings + (warning,) * bool(factor != 1))
    return replace(recording, signal=mapped(recording.signal, lambda x: x * factor), calibrated=True)
