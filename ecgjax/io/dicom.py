"""DICOM waveforms. Nothing but the waveform sequence is read."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from ecgjax.errors import EcgjaxError
from ecgjax.io.channels import Channel
from ecgjax.io.extras import library
from ecgjax.io.leads import millivolts_per
from ecgjax.io.pieces import recording_of_pieces
from ecgjax.io.recording import Recording
from ecgjax.terminal import without_library_warnings

_TYPES = {"SB": "i1", "UB": "u1", "SS": "i2", "US": "u2", "SL": "i4", "UL": "u4", "SV": "i8", "UV": "u8"}
_LEAD = re.compile(r"(?:Lead\s+)?(I{1,3}|-aVR|aV[RLF]|V\dR?)(?:$|[\s,(])", re.IGNORECASE)
# The numbers of the leads in SCP-ECG, which the coding schemes SCPECG and MDC share.
_CODED_LEADS = dict(enumerate("I II V1 V2 V3 V4 V5 V6 V7 V2R V3R V4R V5R V6R V7R".split(), 1))  # noqa: SIM905
_CODED_LEADS |= dict(enumerate(["III", "aVR", "aVL", "aVF", "-aVR", "V8", "V9"], 61))


def read_dicom(path: Path, lead: str | None = None) -> Recording:
    """The recorded waveforms. Derived ones, such as median beats, count only where there is no other."""
    with without_library_warnings():  # pydicom quotes the values that it dislikes
        dataset = library("pydicom", path).dcmread(path, force=True, specific_tags=["WaveformSequence"])
        groups = list(dataset.get("WaveformSequence") or ())
        if not groups:
            raise EcgjaxError(f"{path} is a DICOM image or document, with no waveform. Export the ECG as a waveform.")
        groups = [group for group in groups if group.get("WaveformOriginality") != "DERIVED"] or groups
        order = ">" if dataset.original_encoding[1] is False else "<"
        pieces = [(_start(group), channel) for group in groups for channel in _channels(group, order, path)]
    return recording_of_pieces(pieces, lead, path)


def _start(group: Any) -> int:
    return round(float(group.get("MultiplexGroupTimeOffset") or 0) / 1000 * float(group.SamplingFrequency))


def _channels(group: Any, byte_order: str, path: Path) -> list[Channel]:
    if group.WaveformSampleInterpretation not in _TYPES:
        raise EcgjaxError(f"{path} holds a sound recording, not an ECG.")
    dtype = np.dtype(byte_order + _TYPES[group.WaveformSampleInterpretation])
    samples, count = int(group.NumberOfWaveformSamples), int(group.NumberOfWaveformChannels)
    if len(group.WaveformData) < samples * count * dtype.itemsize:
        raise EcgjaxError(f"{path} is truncated: its waveform is shorter than announced. Copy or export it again.")
    counts = np.frombuffer(group.WaveformData, dtype, samples * count).reshape(samples, count)
    padding = np.frombuffer(group.get("WaveformPaddingValue") or b"", dtype)[:1]
    channels = []
    for column, definition in zip(counts.T, group.ChannelDefinitionSequence, strict=True):
        sensitivity = float(definition.get("ChannelSensitivity") or 0)
        gain = (sensitivity or 1) * float(definition.get("ChannelSensitivityCorrectionFactor") or 1)
        values = np.where(
            np.isin(column, padding), np.nan, column * gain + float(definition.get("ChannelBaseline") or 0)
        )
        units = definition.get("ChannelSensitivityUnitsSequence")
        millivolts = millivolts_per(str(units[0].get("CodeValue"))) if units and sensitivity else None
        channels.append(Channel.of(_name(definition), float(group.SamplingFrequency), values, millivolts))
    return channels


def _name(definition: Any) -> str:
    """Name a channel: `I` for `Lead I (Einthoven)`, or for that lead's code if the words are in another language."""
    source: Any = next(iter(definition.get("ChannelSourceSequence") or ()), {})
    names = [str(source.get("CodeMeaning") or ""), str(definition.get("ChannelLabel") or "")]
    code = re.fullmatch(r"(?:5\.6\.3-9-|2:)(\d{1,3})", str(source.get("CodeValue")))
    coded = _CODED_LEADS.get(int(code[1]), "") if code else ""
    return next((match[1] for match in map(_LEAD.match, names) if match), coded or names[0] or names[1])
