"""One simulated signal, written as devices and programs write theirs."""

import datetime
import json

import edfio
import numpy as np
import openpyxl
import scipy.io

from ecgjax.datasets.simulated import simulate
from tests.kit import write_record

FS = 360
X = simulate(0, 10)[0].signal[:, 0].astype(float).round(3)
T = np.arange(len(X)) / FS
UV = np.round(X * 1000).astype(int)


def text(head, rows, end="\n"):
    return end.join([*head, *rows]) + end


def comma(value, digits):
    return f"{value:.{digits}f}".rstrip("0").rstrip(".").replace(".", ",")


def stamp(seconds):
    return (datetime.datetime(2020, 1, 1, 23, 59, 55) + datetime.timedelta(seconds=seconds)).isoformat(
        timespec="milliseconds"
    )


PLAIN = text(["time_s,ecg_mV"], (f"{t:.6f},{x}" for t, x in zip(T, X, strict=True)))
PERSON = ["Name,Ada Example", 'Date of Birth,"2 Feb 1961"', 'Device,"Watch7,2"']
DEVICE = {
    "sensor": ["EDA", "ECG"],
    "label": ["A1", "A2"],
    "column": ["nSeq", "I1", "A1", "A2"],
    "sampling rate": FS,
}
ROWS = list(zip(range(len(X)), T, X, UV, strict=True))
# Text that gives X in mV at 360 Hz.
TABLES = {
    "plain": PLAIN,
    "tabs": PLAIN.replace(",", "\t"),
    "spaces": PLAIN.replace(",", "   "),
    "double-spaced": PLAIN.replace("\n", "\r\r\n"),
    "footer": PLAIN + "\nEnd of export\n",
    "spreadsheet": "Ruhe-EKG Übersicht;\r\n;\r\n" + PLAIN.replace(",", ";").replace(".", ",").replace("\n", "\r\n"),
    "quoted-commas": text(['"Zeit (s)","EKG (mV)"'], (f'"{comma(t, 6)}","{comma(x, 3)}"' for _, t, x, _ in ROWS)),
    "volts-first": text(["II [V],t [ms]"], (f"{x / 1000:.3e},{1000 * t:.3f}" for _, t, x, _ in ROWS)),
    "row-numbers": text([",time,ecg (uV),note"], (f"{i},{t:.4f},{u},rest" for i, t, _, u in ROWS)),
    "past-midnight": text(["timestamp,ECG mV"], (f"{stamp(t)},{x}" for _, t, x, _ in ROWS)),
    "apple": text([*PERSON, "Sample Rate,360 hertz", "", "Lead,Lead I", "Unit,µV", ""], (f"{u:.3f}" for u in UV)),
    "apple-commas": text(
        [*PERSON, "Meetfrequentie,360,000 hertz", "", "Afleiding,Afleiding I", "Eenheid,µV", ""],
        (comma(u + i % 3 / 1000, 3) for i, _, _, u in ROWS),
    ),
    "comments": text(["# notch filter: 100 Hz", "# fs = 360", "# unit: mV"], map(str, X)),
    "interval": text(["RR interval: 40 ms", "Sample interval (ms): 2.77778", "Unit: mV"], map(str, X)),
    "rate-column": text(["fs,ecg [mV]"], (f"{FS},{x}" for x in X)),
    "labchart": text(
        ["Interval=\t2.77778 ms", "ChannelTitle=\tChannel 1", "Range=\t2.000 mV", "UnitName=\t*", "TopValue=\t*"],
        (f"{t:.6f}\t{x}" + "\t#* Ada Example" * (i == 9) for i, t, x, _ in ROWS),
    ),
    "acqknowledge": text(
        ["Ada Example.acq", "2.77778 msec/sample", "1 channels", "ECG100C", "mV", "min\tCH1\t", f"\t{len(X)}\t"],
        (f"{t / 60:.6g}\t{x}\t" for _, t, x, _ in ROWS),
    ),
    "polar": text(
        ["Phone timestamp;sensor timestamp [ns];timestamp [ms];ecg [uV]"],
        (f"{stamp(t - i // 700 / 10)};{631195200000000001 + round(t * 1e9)};{1000 * t:.6f};{u}" for i, t, _, u in ROWS),
    ),
    "rdsamp": text(["'Elapsed time','MLII'", "'hh:mm:ss.mmm','mV'"], (f"'0:{t:06.3f}',{x}" for _, t, x, _ in ROWS)),
}
OPENSIGNALS = text(
    ["# OpenSignals Text File Format", "# " + json.dumps({"00:00": DEVICE}), "# EndOfHeader"],
    (f"{i % 16}\t0\t{i % 7}\t{u + 2000}\t" for i, _, _, u in ROWS),
)


def write_edf(path):
    signals = [
        edfio.EdfSignal(np.sin(np.arange(5000)), 500, label="EEG Fpz-Cz", physical_dimension="uV"),
        edfio.EdfSignal(X * 1000, FS, label="ECG II", physical_dimension="uV"),
    ]
    patient = edfio.Patient(name="Ada_Example")
    edfio.Edf(signals, patient=patient, data_record_duration=2, annotations=[edfio.EdfAnnotation(1, None, "x")]).write(
        path
    )


def write_xlsx(path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet()
    for row in [["Resting ECG"], [], ["time (s)", "ECG (mV)"], *zip(T, X, strict=True)]:
        sheet.append(row)
    book.save(path)


BINARY = {
    "a.edf": write_edf,
    "a.xlsx": write_xlsx,
    "a.mat": lambda path: scipy.io.savemat(path, {"study": {"ecg": X[None], "Fs": FS, "units": "mV"}}),
    "a.npz": lambda path: np.savez(path, signal=X, fs=FS, unit="mV"),
    "a.hea": lambda path: write_record(path.parent, "a", X * 1000, FS, ["MLII"], ["uV"]),
}
