"""The XML that GE's MUSE system exports for a resting ECG. Nothing but the waveforms is read."""

import base64
import zlib
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from ecgjax.errors import EcgjaxError
from ecgjax.io.channels import Channel, recording_of
from ecgjax.io.derived_leads import LIMB_LEADS
from ecgjax.io.leads import millivolts_per
from ecgjax.io.recording import Recording
from ecgjax.io.xml import number_in, parse_xml, text_in


def read_muse(path: Path, lead: str | None = None) -> Recording:
    strips = [wave for wave in parse_xml(path).iter("Waveform") if text_in(wave, "WaveformType").lower() == "rhythm"]
    if not strips:
        raise EcgjaxError(f"{path} has no rhythm strip. Export it from MUSE again, with its waveforms.")
    fs = number_in(strips[0], "SampleBase", 0) * 10 ** number_in(strips[0], "SampleExponent", 0)
    channels = [_channel(data, fs, path) for data in strips[0].iter("LeadData")]
    return recording_of(_with_limb_leads(channels), lead, path)


def _channel(data: Element, fs: float, path: Path) -> Channel:
    name, content = text_in(data, "LeadID"), base64.b64decode(text_in(data, "WaveFormData"))
    if number_in(data, "LeadSampleSize", 2) != 2 or len(content) < 2 * number_in(data, "LeadSampleCountTotal", 1):
        raise EcgjaxError(f"{path}: lead {name} is truncated, or its samples are not of 16 bits. Export it again.")
    counts, gain = np.frombuffer(content, "<i2"), number_in(data, "LeadAmplitudeUnitsPerBit", 0)
    millivolts = millivolts_per(text_in(data, "LeadAmplitudeUnits")) if gain else None
    if number_in(data, "LeadDataCRC32", 0) not in (0, zlib.crc32(content)):
        raise EcgjaxError(f"{path}: the checksum of lead {name} is wrong, so the file is damaged. Export it again.")
    return Channel.of(name, fs, np.where(counts == -32_768, np.nan, counts * (gain or 1.0)), millivolts)


def _with_limb_leads(channels: list[Channel]) -> list[Channel]:
    """Derive the other four limb leads from I and II, which are all that MUSE stores."""
    stored = {channel.name.upper(): channel for channel in channels}
    first, second = stored.get("I"), stored.get("II")
    if not first or not second or (first.length, first.millivolts) != (second.length, second.millivolts):
        return channels
    derived = [
        Channel.of(name, first.fs, a * first.read() + b * second.read(), first.millivolts)
        for name, (a, b) in LIMB_LEADS.items()
        if name.upper() not in stored
    ]
    after = channels.index(second) + 1
    return [*channels[:after], *derived, *channels[after:]]
