"""The recordings in a folder, and the names by which a file goes."""

import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from ecgjax.config.sections import DataSettings
from ecgjax.errors import EcgjaxError, listing
from ecgjax.io.bids import sidecars_of
from ecgjax.io.packed import WFDB_ENDINGS, is_recording, unpacked_name
from ecgjax.io.result_names import CORRECTIONS, ENDINGS, EXPLANATION_ENDINGS
from ecgjax.io.wfdb import header_of
from ecgjax.io.wfdb.header import files_of
from ecgjax.terminal import log

# A file with such an ending is tried even if it is damaged, so that it gets an error and is not overlooked.
_RECORDING_ENDINGS = (".acq", ".bdf", ".dat", ".dcm", ".edf", ".h5", ".mat", ".npy", ".npz", ".scp", ".xml")
_SIGNAL_ENDINGS = (".dat", ".mat")
LABEL_FILE = DataSettings.model_fields["label_file"].default


class Contents(NamedTuple):
    """The `recordings` in a folder, and the `others` of its files that belong to none of them."""

    recordings: list[Path]
    others: list[Path]


def recordings_in(folder: Path, skipped: Sequence[Path] = ()) -> list[Path]:
    """List the recordings in a folder and its subfolders.

    Results and runs are left out, also where they lie among recordings.
    """
    real, names = set(map(os.path.realpath, skipped)), {Path(os.path.realpath(path)).name for path in skipped}

    def is_skipped(path: Path) -> bool:
        if path.name.endswith((*ENDINGS, CORRECTIONS, *EXPLANATION_ENDINGS)):
            return True
        return (path.name in names and os.path.realpath(path) in real) or (
            path.suffix not in WFDB_ENDINGS and os.path.isfile(path / "run.json")  # noqa: PTH113 - it never raises
        )

    recordings, others = contents_of(folder, is_skipped)
    if not recordings:
        raise EcgjaxError(f"{folder} holds no recording that ecgjax reads.")
    if others:
        left_out = listing((path.relative_to(folder) for path in others), 6)
        log.warning("These files in %s do not look like recordings, and are left out: %s.", folder, left_out)
    return recordings


def contents_of(folder: Path, is_skipped: Callable[[Path], bool]) -> Contents:
    """Sort the files of a folder and its subfolders into recordings and others, by name.

    Hidden files and folders are skipped.
    """

    def refuse(error: OSError) -> None:
        raise EcgjaxError(f"cannot read {error.filename}: {error.strerror}.")

    def wanted(parent: str, names: list[str]) -> list[str]:
        return sorted(name for name in names if not name.startswith(".") and not is_skipped(Path(parent, name)))

    found = Contents([], [])
    for parent, folders, names in os.walk(folder, onerror=refuse):
        folders[:] = wanted(parent, folders)
        names = wanted(parent, names)
        if simple := _simple_records(names):
            found.recordings.extend(Path(parent, name) for name in simple)
            continue
        files = [Path(parent, name) for name in names]
        headers = {path for path in files if Path(unpacked_name(path)).suffix.lower() == ".hea"}
        parts = {part for path in files for part in (files_of(path)[1:] if path in headers else sidecars_of(path))}
        records = {Path(unpacked_name(path)).stem for path in headers}
        for path in files:
            # Annotations, such as 100.atr, have the name of their record.
            beside_header = path not in headers and Path(unpacked_name(path)).stem in records
            if path in parts or path.absolute() in parts or (beside_header and not _is_other_copy(path)):
                continue
            (found.recordings if path in headers or _is_worth_trying(path) else found.others).append(path)
    return found


def _simple_records(names: list[str]) -> list[str]:
    """The headers of a folder that holds nothing but pairs of a header and its signal file, which need no reading."""
    headers = [name for name in names if name.endswith(".hea")]
    signals = {name[:-4] for name in names if name.endswith(_SIGNAL_ENDINGS)}
    return headers if 2 * len(headers) == len(names) and signals == {name[:-4] for name in headers} else []


def files_read_for(recordings: Iterable[str]) -> Iterator[str]:
    """All files on which these recordings may depend, and perhaps more.

    A header is not read if a signal file has its name. All WFDB files of its folder then count, as it may name any.
    """
    folders: dict[str, set[str]] = {}
    for recording in recordings:
        parent, name = os.path.split(recording)
        if parent not in folders:
            beside = os.listdir(parent or ".") if os.path.isdir(parent or ".") else []  # noqa: PTH112, PTH208
            folders[parent] = {one for one in beside if one.endswith(WFDB_ENDINGS)}
        stem = name[:-4] if name.endswith(WFDB_ENDINGS) else name
        if f"{stem}.hea" in folders[parent] and any(stem + ending in folders[parent] for ending in _SIGNAL_ENDINGS):
            continue
        header = _header(path := Path(recording))
        yield from map(str, files_of(header) if header else [path, *sidecars_of(path)])
    yield from (os.path.join(parent, name) for parent, names in folders.items() for name in sorted(names))  # noqa: PTH118


def _is_other_copy(path: Path) -> bool:
    """Whether a file beside a WFDB header of its name is a recording of its own, as 100.edf is."""
    return Path(unpacked_name(path)).suffix.lower() not in WFDB_ENDINGS and _is_worth_trying(path)


def _is_worth_trying(path: Path) -> bool:
    """Say whether a file may be a recording. One that cannot be opened counts, so that it gets its error."""
    if path.name == LABEL_FILE:  # its columns of 0 and 1 would pass for leads
        return False
    try:
        return path.suffix.lower() in _RECORDING_ENDINGS or (path.stat().st_size > 0 and is_recording(path))
    except Exception:
        return True


def paths_in(folder: Path, names: list[str]) -> dict[str, Path]:
    """Where each file is. A name may leave out the ending, if only one file has that stem."""
    paths = {name: folder / name for name in names}
    absent = {name: path for name, path in paths.items() if not path.exists() and not _header(path)}
    by_stem = defaultdict(list)
    for parent in {path.parent for path in absent.values() if path.parent.is_dir()}:
        for path in parent.iterdir():
            by_stem[parent / path.stem].append(path)
    return paths | {name: by_stem[path][0] for name, path in absent.items() if len(by_stem[path]) == 1}


def _header(path: Path) -> Path | None:
    try:
        return header_of(path)
    except (EcgjaxError, OSError):  # reported when the file's turn comes
        return None


def real_path(path: Path) -> str:
    """Resolve the links in the path of a file, or of its WFDB header. `Path.resolve` would raise for a loop."""
    return os.path.realpath(_header(path) or path)


def stem_of(path: Path) -> str:
    return Path(unpacked_name(_header(path) or path)).stem


def is_folder(path: Path) -> bool:
    """A WFDB record may be named without its ending, and so like a folder beside it."""
    return os.path.isdir(path) and _header(path) is None  # noqa: PTH112 - `Path.is_dir` raises for a long name
