"""Folders of annotated WFDB records: MIT-BIH, or a user's own."""

from collections.abc import Iterator
from pathlib import Path

from ecgjax.config import DataSettings
from ecgjax.datasets.location import locate, missing
from ecgjax.datasets.record import Record
from ecgjax.errors import EcgjaxError, listing, suggestion
from ecgjax.recordings.wfdb import read_annotations, read_wfdb
from ecgjax.terminal import log

MITDB_RECORDS = tuple(
    str(number)
    for number in (*range(100, 125), *range(200, 235))
    if number not in (110, 120, 204, 206, 211, 216, 218, 224, 225, 226, 227, 229)
)
# Two tapes of MIT-BIH come from one man.
_MITDB_PATIENTS = {"202": "201"}


def annotated_records(data: DataSettings) -> Iterator[Record]:
    patients = (_MITDB_PATIENTS if data.name == "mitdb" else {}) | data.patients
    for name, header in find_headers(data, data.annotator).items():
        recording = read_wfdb(header)
        annotations = read_annotations(header, data.annotator, recording.fs)
        yield Record(name, patients.get(name, name), recording, annotations)


def all_headers(data: DataSettings) -> dict[str, Path]:
    """The headers in the data's folder, by the name of their record."""
    folder = locate(data)
    # PhysioNet's copy of MIT-BIH keeps extracts of the same tapes in a subfolder.
    paths = sorted(folder.glob("*.hea") if data.name == "mitdb" else folder.rglob("*.hea"))
    headers = {p.relative_to(folder).with_suffix("").as_posix(): p for p in paths if not p.name.startswith(".")}
    if not headers:
        raise missing(data, [folder])
    return headers


def find_headers(data: DataSettings, annotator: str | None = None) -> dict[str, Path]:
    """The headers of the records that `data` asks for, by name. A name is looked up, never made into a path."""
    folder, headers = locate(data), all_headers(data)
    if data.records:
        return {name: headers[name] for name in chosen(data.records, list(headers), folder)}
    if data.name == "mitdb" and len(headers) < len(MITDB_RECORDS):
        log.warning("%s has %d of MIT-BIH's %d records.", folder, len(headers), len(MITDB_RECORDS))
    if annotator and data.name != "mitdb":
        bare = [name for name, path in headers.items() if not path.with_suffix(f".{annotator}").is_file()]
        if len(bare) == len(headers):
            raise EcgjaxError(f"no record in {folder} has a .{annotator} file. Set data.annotator to their ending.")
        if bare:
            log.warning("Left out %d records with no .%s file: %s.", len(bare), annotator, listing(bare, 6))
        return {name: path for name, path in headers.items() if name not in bare}
    return headers


def chosen(wanted: tuple[str, ...], available: list[str], where: object) -> list[str]:
    """The `wanted` records, each once and in the order of `available`."""
    if unknown := sorted(set(wanted) - set(available)):
        raise EcgjaxError(f"data.records: {where} has no record {unknown[0]}. {suggestion(unknown[0], available)}")
    return sorted(set(wanted), key={name: position for position, name in enumerate(available)}.__getitem__)
