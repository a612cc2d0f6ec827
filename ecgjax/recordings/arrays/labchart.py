"""LabChart's export to MATLAB, which strings all channels and blocks together in one vector."""

from typing import Any

import numpy as np

_KEYS = {"data", "datastart", "dataend", "titles", "samplerate"}


def separate_channels(content: dict[str, Any]) -> tuple[dict[str, Any], tuple[str, ...]]:
    """A struct for each channel of the longest block, and a warning of other blocks. Other files pass unchanged."""
    if not content.keys() >= _KEYS:
        return content, ()
    titles, units = np.atleast_1d(content["titles"]), np.atleast_1d(content.get("unittext", ""))
    starts, stops, rates = (
        np.reshape(content[key], (len(titles), -1)) for key in ("datastart", "dataend", "samplerate")
    )
    unit_numbers = np.reshape(content.get("unittextmap", np.ones(starts.shape)), starts.shape)
    block = int((stops - starts).sum(0).argmax())
    channels = {
        str(title).strip(): {
            "data": np.ravel(content["data"])[int(starts[i, block]) - 1 : int(stops[i, block])],
            "fs": rates[i, block],
            "unit": units[int(unit_numbers[i, block]) - 1],
        }
        for i, title in enumerate(titles)
        if starts[i, block] > 0
    }
    warning = f"Of the file's {starts.shape[1]} blocks, only number {block + 1} was read. It is the longest."
    return channels, (warning,) * (starts.shape[1] > 1)
