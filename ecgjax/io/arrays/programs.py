"""Programs that lay out their arrays in a way of their own. Each is brought into plain structs of one signal each."""

from pathlib import Path
from typing import Any

import numpy as np

from ecgjax.errors import EcgjaxError
from ecgjax.io.leads import distinct

Tree = dict[str, Any]
_LABCHART_KEYS = {"data", "datastart", "dataend", "titles", "samplerate"}


def in_plain_layout(content: Tree, path: Path) -> tuple[Tree, tuple[str, ...]]:
    """The file's arrays, and any warnings. Those of other programs pass unchanged."""
    content = _eeglab(content, path)
    if content.keys() >= _LABCHART_KEYS:
        return _labchart(content)
    return _opensignals(content) or _nwb_converted(content), ()


def _eeglab(content: Tree, path: Path) -> Tree:
    """An EEGLAB set names no unit, since its samples are always microvolts."""
    study = content.get("EEG", content)
    if not isinstance(study, dict) or "srate" not in study:
        return content
    if np.asarray(study.get("data")).dtype.kind in "SU":
        raise EcgjaxError(
            f"{path} is an EEGLAB header, whose samples are in an .fdt file. ecgjax does not read that format. "
            "Save the set as one file, or export the ECG as EDF."
        )
    if not study.keys() >= {"data", "nbchan", "chanlocs"}:
        return content
    return {"unit": "uV"} | {key: study[key] for key in ("data", "srate", "chanlocs")}


def _opensignals(content: Tree) -> Tree:
    """Take each device's samples from OpenSignals' `raw`. Its `support` holds only summaries for drawing."""
    devices = [each for each in content.values() if isinstance(each, dict) and each.keys() >= {"raw", "sampling rate"}]
    names, channels = [], []
    for device in (each for each in devices if isinstance(each["raw"], dict)):
        for key, channel in device["raw"].items():
            if key.startswith("channel_"):
                about = channel if isinstance(channel, dict) else {"data": channel}
                sensor, label = (str(np.array(about.get(name, ""), str)) for name in ("sensor", "label"))
                names.append(label or key if sensor in ("", "RAW") else sensor)
                channels.append({"data": about["data"], "fs": device["sampling rate"]})
    return dict(zip(distinct(names), channels, strict=True))


def _nwb_converted(group: Tree) -> Tree:
    """Scale NWB's data to its unit: `data * conversion * channel_conversion + offset`, whatever the type of `data`."""
    group = {key: _nwb_converted(item) if isinstance(item, dict) else item for key, item in group.items()}
    series = group.get("data")
    if not isinstance(series, dict) or not series.keys() >= {"data", "conversion", "unit"}:
        return group
    if np.asarray(series["data"]).dtype.kind not in "fiu":  # notes
        return {}
    if isinstance(stamps := group.get("timestamps"), dict):
        group["timestamps"] = stamps["data"]
    by_channel = group.pop("channel_conversion", 1.0)
    gain = series.pop("conversion") * (by_channel["data"] if isinstance(by_channel, dict) else by_channel)
    series["data"] = series["data"] * gain + series.pop("offset", 0.0)
    return group


def _labchart(content: Tree) -> tuple[Tree, tuple[str, ...]]:
    """Take the longest block of LabChart's MATLAB export, which strings all channels and blocks into one vector."""
    titles, units = np.atleast_1d(content["titles"]), np.atleast_1d(content.get("unittext", ""))
    starts, stops, rates = (
        np.reshape(content[key], (len(titles), -1)) for key in ("datastart", "dataend", "samplerate")
    )
    unit_numbers = np.reshape(content.get("unittextmap", np.ones(starts.shape)), starts.shape)
    # Only the export of 16-bit counts has these.
    gains = np.reshape(content.get("scaleunits", np.ones(starts.shape)), starts.shape)
    offsets = np.reshape(content.get("scaleoffset", np.zeros(starts.shape)), starts.shape)

    def values(i: int) -> np.ndarray:
        stored = np.ravel(content["data"])[int(starts[i, block]) - 1 : int(stops[i, block])]
        return (stored + np.float64(offsets[i, block])) * gains[i, block] if "scaleunits" in content else stored

    block = int((stops - starts).sum(0).argmax())
    channels = {
        str(title).strip(): {
            "data": values(i),
            "fs": rates[i, block],
            "unit": units[int(unit_numbers[i, block]) - 1],
        }
        for i, title in enumerate(titles)
        if starts[i, block] > 0
    }
    warning = f"Of the file's {starts.shape[1]} blocks, only number {block + 1} was read. It is the longest."
    return channels, (warning,) * (starts.shape[1] > 1)
