"""HL7 annotated ECG, the XML of drug trials. Nothing but the recorded waveforms is read."""

import re
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from ecgjax.errors import EcgjaxError
from ecgjax.io.channels import Channel
from ecgjax.io.leads import millivolts_per
from ecgjax.io.pieces import recording_of_pieces
from ecgjax.io.recording import Recording
from ecgjax.io.xml import parse_xml

_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6}


def read_aecg(path: Path, lead: str | None = None) -> Recording:
    """The leads of the first series, each at its own time. A representative beat lies deeper, in a derived series."""
    series = parse_xml(path).findall("{*}component/{*}series")
    sets = series[0].findall("{*}component/{*}sequenceSet") if series else []
    starts = [_start(sequences) for sequences in sets]
    pieces = [
        (round((start - min(starts)) * channel.fs), channel)
        for start, sequences in zip(starts, sets, strict=True)
        for channel in _channels(sequences, path)
    ]
    warnings = [f"The file holds {len(series)} series. Only the first was read."] if len(series) > 1 else []
    return recording_of_pieces(pieces, lead, path, warnings)


def _start(sequences: Element) -> float:
    """The second at which a set of sequences starts: a time stamp such as 20021122091000.500, or a relative time."""
    head = sequences.find("{*}component/{*}sequence/{*}value/{*}head")
    if head is not None and (stamp := re.match(r"(\d{14})(\.\d+)?", head.get("value", ""))):
        return datetime.strptime(f"{stamp[1]}Z", "%Y%m%d%H%M%S%z").timestamp() + float(stamp[2] or 0)
    value, unit = _quantity(head) if head is not None and head.get("unit") in _SECONDS else (0, "s")
    return value * _SECONDS[unit]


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
