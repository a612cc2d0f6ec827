"""The simulated signal of `forms`, in the formats of hospitals and laboratories, written from their specifications."""

import base64
import struct
import zlib
from pathlib import Path

import h5py
import hdf5storage
import numpy as np
import pandas as pd
import pydicom

from tests.io.forms import FS, UV, T, X

NAME = "Ada Example"
PULSE = np.exp(-(((T % 0.8 - 0.25) / 0.1) ** 2)).round(3)


def write_muse(path):
    def lead(name, microvolts):
        content = np.round(microvolts / 0.5).astype("<i2").tobytes()
        return (
            f"<LeadData><LeadSampleCountTotal>{len(microvolts)}</LeadSampleCountTotal>"
            "<LeadAmplitudeUnitsPerBit>0,5</LeadAmplitudeUnitsPerBit><LeadAmplitudeUnits>MICROVOLTS"
            f"</LeadAmplitudeUnits><LeadID>{name}</LeadID><LeadDataCRC32>{zlib.crc32(content)}</LeadDataCRC32>"
            f"<WaveFormData>\n{base64.encodebytes(content).decode()}</WaveFormData></LeadData>"
        )

    def waveform(kind, samples):
        leads = lead("I", UV[:samples] / 2) + lead("II", UV[:samples]) + lead("V1", -UV[:samples])
        return f"<Waveform><WaveformType>{kind}</WaveformType><SampleBase>{FS}</SampleBase>{leads}</Waveform>"

    Path(path).write_text(
        '<?xml version="1.0" encoding="ISO-8859-1"?>\n<!DOCTYPE RestingECG SYSTEM "restecg.dtd">\n<RestingECG>'
        f"<PatientDemographics><PatientLastName>{NAME} Müller</PatientLastName></PatientDemographics>"
        f"{waveform('Median', 300)}{waveform('Rhythm', None)}</RestingECG>",
        "latin-1",
    )


def write_cardiosoft(path):
    def samples(kind, count):
        leads = {"I": UV[:count] // 2, "II": UV[:count], "V1": -UV[:count]}
        waves = (f'<WaveformData lead="{name}">{",".join(map(str, 2 * x))}</WaveformData>' for name, x in leads.items())
        return (
            f'<{kind}><SampleRate units="Hz">{FS}</SampleRate><Resolution units="uVperLsb">0.5</Resolution>'
            f"<ChannelSampleCountTotal>{len(UV[:count])}</ChannelSampleCountTotal>{''.join(waves)}</{kind}>"
        )

    Path(path).write_text(
        f"<CardiologyXML><PatientInfo><Name>{NAME}</Name></PatientInfo><RestingECGMeasurements>"
        f"{samples('MedianSamples', 300)}</RestingECGMeasurements>{samples('StripData', None)}</CardiologyXML>"
    )


def write_aecg(path):
    def sequences(counts):
        return (
            '<component><sequenceSet><component><sequence><code code="TIME_RELATIVE"/><value><head value="0"/>'
            f'<increment value="{1000 / FS:.10f}" unit="ms"/></value></sequence></component><component><sequence>'
            '<code code="MDC_ECG_LEAD_II"/><value><origin value="0.1" unit="mV"/><scale value="0.5" unit="uV"/>'
            f"<digits>{' '.join(map(str, counts))}</digits></value></sequence></component></sequenceSet></component>"
        )

    Path(path).write_text(
        f'<AnnotatedECG xmlns="urn:hl7-org:v3"><subject><name>{NAME}</name></subject><component><series>'
        f"<derivation><derivedSeries>{sequences(UV[:300])}</derivedSeries></derivation>"
        f"{sequences(2 * (UV - 100))}</series></component></AnnotatedECG>"
    )


def write_sequential_aecg(path, heads):
    """A set of sequences for each of two leads, which start at these `heads`."""
    sets = "".join(
        f'<component><sequenceSet><component><sequence><code code="TIME"/><value><head {head}/>'
        '<increment value="0.01" unit="s"/></value></sequence></component><component><sequence>'
        f'<code code="MDC_ECG_LEAD_{lead}"/><value><scale value="1" unit="mV"/><digits>{"1 2 " * 125}</digits></value>'
        "</sequence></component></sequenceSet></component>"
        for lead, head in zip(("I", "V1"), heads, strict=True)
    )
    Path(path).write_text(
        f'<AnnotatedECG xmlns="urn:hl7-org:v3"><component><series>{sets}</series></component></AnnotatedECG>'
    )


def write_ishne(path, length=None):
    length = len(X) if length is None else length
    fixed = struct.pack("<4Ih40s40s20s14h", 10, length, 522, 532, 1, b"Ada", b"Example", b"7", *[0] * 14)
    fixed += struct.pack("<h12h12h12h", 2, 10, 6, *[-9] * 10, *[1] * 12, 1000, 500, *[-9] * 10)
    fixed += struct.pack("<h40sh", 0, b"digital", FS)
    samples = np.stack([-UV, 2 * UV], 1).astype("<i2").tobytes()
    Path(path).write_bytes(b"ISHNE1.0\0\0" + fixed.ljust(512, b"\0") + b"a comment\0" + samples)


def write_dicom(path):
    """pydicom's real ECG, with the simulated signal in the place of its rhythm strip."""
    dataset = pydicom.dcmread(pydicom.examples.get_path("waveform"))
    dataset.PatientName, rhythm = NAME, dataset.WaveformSequence[0]
    rhythm.SamplingFrequency, rhythm.NumberOfWaveformSamples, rhythm.NumberOfWaveformChannels = FS, len(X), 1
    rhythm.ChannelDefinitionSequence = [rhythm.ChannelDefinitionSequence[1]]
    rhythm.ChannelDefinitionSequence[0].ChannelSensitivity = 0.5
    rhythm.WaveformData = (2 * UV).astype("<i2").tobytes()
    dataset.save_as(path)


def write_biopac(path):
    """Version 3.7 of the format, after Biopac's application note 156: breathing at half the ECG's rate."""
    graph = struct.pack("<hiihhhd", 0, 38, 2000, 2, 0, 0, 1000 / FS).ljust(2000, b"\0")
    channel = "<ih40s4xh16x20sidd14x128xh"
    channels = struct.pack(channel, 252, 0, b"Respiration", 0, b"Volts", len(X) // 2, 1, 0, 2)
    channels += struct.pack(channel, 252, 1, b"II", 0, b"mV", len(X), 0.001, -0.1, 1)
    types = struct.pack("<hh4h", 4, 0, 2, 2, 2, 2)
    samples = np.stack([np.arange(len(X) // 2), UV[0::2] + 100, UV[1::2] + 100], 1).astype("<i2").tobytes()
    no_markers, no_journal = bytes(8), b"\x44\x33\x22\x11" + bytes(6)
    Path(path).write_bytes(graph + channels + types + samples + no_markers + no_journal)


def write_hdf5(path):
    with h5py.File(path, "w") as file:
        subject = file.create_group(NAME)
        subject.create_dataset("resp", data=np.sin(np.arange(5000) / 20)).attrs["fs"] = 50
        signals = subject.create_dataset("signals", data=np.stack([PULSE, X], 1), compression="gzip")
        signals.attrs.update({"sampling rate": FS, "channel_names": ["PPG", "II"], "units": ["V", "mV"]})


def write_matlab_7_3(path):
    ecg = {"data": np.stack([PULSE, X], 1), "fs": float(FS), "units": "mV", "labels": ["PPG", "II"]}
    content = {"resp": {"data": np.sin(np.arange(5000) / 20), "fs": 50.0}, "ecg": ecg, "name": NAME}
    hdf5storage.savemat(str(path), content, appendmat=False, store_python_metadata=False, truncate_existing=True)


def write_parquet(path):
    times = pd.Timestamp("2020-01-01 23:59:55", tz="UTC") + pd.to_timedelta(T, unit="s")
    pd.DataFrame({"name": NAME, "II [uV]": UV}, index=times).to_parquet(path)


# Each has X as its lead II.
EXPORTS = {
    "muse.xml": write_muse,
    "cardiosoft.xml": write_cardiosoft,
    "hl7.xml": write_aecg,
    "holter.ecg": write_ishne,
    "resting.dcm": write_dicom,
    "lab.acq": write_biopac,
    "lab.h5": write_hdf5,
    "new.mat": write_matlab_7_3,
    "frame.parquet": write_parquet,
}
