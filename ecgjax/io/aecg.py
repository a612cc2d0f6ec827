"""HL7 annotated ECG, the XML of drug trials. Nothing but the recorded waveforms is read."""

from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from ecgjax.errors import EcgjaxError
from ecgjax.io.channels import Channel, recording_of
from ecgjax.io.leads import millivolts_per
from ecgjax.io.recording import Recording
from ecgjax.io.xml import parse_xml

_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6}


def read_aecg(path: Path, lead: str | None = None) -> Recording:
    """The longest leads of the first series. A representative beat lies deeper, in a derived series."""
    series = parse_xml(path).findall("{*}component/{*}series")
    sets = series[0].findall("{*}component/{*}sequenceSet") if series else []
    channels = [channel for sequences in sets for channel in _channels(sequences, path)]
    warnings = [f"The file holds {len(series)} series. Only the first was read."] if len(series) > 1 else []
    return recording_of(sorted(channels, key=lambda channel: -channel.length / channel.fs), lead, path, warnings)


def _channels(sequences: Element, path: Path) -> Iterator[Channel]:
    step, unit = _quantity(sequences.find("{*}component/{*}sequence/{*}value/{*}increment"))
    if not step > 0 or (unit or "s") not in _SECONDS:
        raise EcgjaxError(f"{path} gives no time between its samples. Export it again.")
    fs = round(1 / (step * _SECONDS[unit or "s"]), 6)
    for sequence in sequences.iterfind("{*}component/{*}sequence"):
        code, digits = sequence.find("{*}code"), sequence.findtext("{*}value/{*}digits")
        name = "" if code is None else code.get("code", "")
        if digits is None or name.startswith("TIME"):
            continue
        (origin, origin_unit), (scale, unit) = (
            _quantity(sequence.find(f"{{*}}value/{{*}}{tag}")) for tag in ("origin", "scale")
        )
        millivolts = millivolts_per(unit) if scale else None
        if millivolts:
            origin *= (millivolts_per(origin_unit) or millivolts) / millivolts
        values = origin + (scale or 1) * np.array(digits.split(), np.float64)
        yield Channel.of(name.removeprefix("MDC_ECG_LEAD_").replace("AV", "aV"), fs, values, millivolts)


def _quantity(element: Element | None) -> tuple[float, str]:
    return (
        (0.0, "") if element is None else (float(element.get("value", "0").replace(",", ".")), element.get("unit", ""))
    )
