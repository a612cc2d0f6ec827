"""Fetch a data set from PhysioNet, checking each file against the published SHA-256 sums."""

import logging
import os
import re
import time
from pathlib import Path

import pooch
import requests

from ecgjax.datasets.location import data_folders
from ecgjax.errors import EcgjaxError, suggestion
from ecgjax.files import write_text
from ecgjax.terminal import log, progress

PHYSIONET = "https://physionet.org/files"
# Each set's place on the server, and which of its files ecgjax reads.
_SETS = {
    "mitdb": ("mitdb/1.0.0", r"\w+\.(hea|dat|atr)|RECORDS|ANNOTATORS"),
    "ptbdb": ("ptbdb/1.0.0", r"patient\d+/\w+\.(hea|dat|xyz)|RECORDS|CONTROLS"),
    "ptbxl": ("ptb-xl/1.0.3", r"records100/\d+/\w+\.(hea|dat)|\w+\.csv|LICENSE\.txt"),
}
_SUMS = "SHA256SUMS.txt"
_TIMEOUT_SECONDS = 60
# The seconds to wait before each further attempt.
_WAITS = (0.5, 2.0, 5.0)


def download(name: str, to: Path | None = None) -> Path:
    """Fetch whatever is missing or damaged in the folder, and return it. `$ECGJAX_MIRROR` replaces the server."""
    if name not in _SETS:
        raise EcgjaxError(f"{name} cannot be downloaded. {suggestion(name, _SETS)}")
    place, wanted = _SETS[name]
    url, folder = (
        f"{os.environ.get('ECGJAX_MIRROR', PHYSIONET).rstrip('/')}/{place}",
        to or data_folders(name)[0],
    )
    pooch.get_logger().setLevel(logging.ERROR)
    with requests.Session() as session:
        listed = _get(session, f"{url}/{_SUMS}").decode(errors="replace")
        # Only names of the expected form are taken, so the server cannot choose where a file is written.
        sums = {
            file: digest
            for digest, file in re.findall(r"^([0-9a-f]{64}) +\*?(\S+)", listed, re.M)
            if re.fullmatch(wanted, file)
        }
        if not sums:
            raise EcgjaxError(f"{url}/{_SUMS} lists no file of {name}. Try again later.")
        log.info("Fetching %d files into %s.", len(sums), folder)
        with progress(name, len(sums)) as advance:
            for file, digest in sums.items():
                _fetch(session, f"{url}/{file}", digest, folder / file)
                advance(1)
    write_text(folder / _SUMS, listed)
    return folder


def _fetch(session: requests.Session, url: str, digest: str, path: Path) -> None:
    """pooch skips a file that is right, and replaces one only by a whole file with the right sum."""

    def downloader(url: str, scratch: str, _: object) -> None:
        Path(scratch).write_bytes(_get(session, url))

    for wait in (*_WAITS, None):
        try:
            pooch.retrieve(url, f"sha256:{digest}", path.name, path.parent, downloader=downloader)
            return
        except ValueError:
            if wait is None:
                raise EcgjaxError(
                    f"{url} keeps arriving with a wrong checksum, and was not kept. Try again later."
                ) from None
            time.sleep(wait)


def _get(session: requests.Session, url: str) -> bytes:
    for wait in (*_WAITS, None):
        try:
            response = session.get(url, timeout=_TIMEOUT_SECONDS)
            if response.ok:
                return response.content
            cause = f"the server answered {response.status_code}"
            if response.status_code < 500 and response.status_code != 429:
                break
        except requests.RequestException as error:
            cause = f"the connection failed ({type(error).__name__})"
        if wait is not None:
            time.sleep(wait)
    raise EcgjaxError(f"cannot download {url}: {cause}. The same command goes on from here.")
