"""Fetch a data set from PhysioNet, checking each file against the published SHA-256 sums."""

import email.utils
import hashlib
import os
import re
import time
from pathlib import Path, PurePosixPath

import requests

from ecgjax.datasets import DATASETS
from ecgjax.datasets.info import Download
from ecgjax.datasets.location import data_folders
from ecgjax.errors import EcgjaxError, suggestion
from ecgjax.io.files import replacing, write_text
from ecgjax.io.paths import PathLike, optional_path
from ecgjax.terminal import log, progress

PHYSIONET = "https://physionet.org/files"
_TIMEOUT_SECONDS = 60
# The seconds to wait before each further attempt.
_WAITS = (0.5, 2.0, 5.0)
_LONGEST_WAIT_SECONDS = 600


class _NotFound(EcgjaxError):
    """The server has no such file."""


def download(name: str, to: PathLike | None = None) -> Path:
    """Fetch whatever is missing or damaged in the folder, and return it. `$ECGJAX_MIRROR` replaces the server."""
    name = name.lower()
    downloads = {key: info.download for key, info in DATASETS.items() if info.download}
    if name not in downloads:
        raise EcgjaxError(f"{name} cannot be downloaded. {suggestion(name, downloads)}")
    wanted = downloads[name]
    url = f"{os.environ.get('ECGJAX_MIRROR', PHYSIONET).rstrip('/')}/{wanted.folder}"
    folder = optional_path(to) or data_folders(name)[0]
    with requests.Session() as session:
        lists, sums = _listed(session, url, wanted)
        if not sums:
            raise EcgjaxError(f"{url} has no list of SHA-256 sums with a file of {name}. Try again later.")
        log.info("Fetching %d files into %s.", len(sums), folder)
        with progress(name, len(sums)) as advance:
            for file, digest in sums.items():
                if not _has_digest(folder / file, digest):
                    content = _get(session, f"{url}/{file}", digest)
                    with replacing(folder / file) as scratch:
                        scratch.write_bytes(content)
                advance(1)
    for file, listed in lists.items():
        write_text(folder / file, listed)
    log.info("Please cite: %s, and PhysioNet (Goldberger et al. 2000).", DATASETS[name].credit)
    return folder


def _listed(session: requests.Session, url: str, wanted: Download) -> tuple[dict[str, str], dict[str, str]]:
    """The text of each list of sums that the server has, and the sum of each file that is needed."""
    lists, sums = {}, {}
    for place in wanted.sums:
        try:
            lists[place] = _get(session, f"{url}/{place}").decode(errors="replace")
        except _NotFound:
            if place == wanted.sums[-1] and not lists:
                raise
            continue
        for digest, name in re.findall(r"^([0-9a-f]{64}) +\*?(\S+)", lists[place], re.M):
            # Only names of the expected form are taken, so the server cannot choose where a file is written.
            if re.fullmatch(wanted.files, file := str(PurePosixPath(place).parent / name)):
                sums[file] = digest
    return lists, sums


def _has_digest(path: Path, digest: str) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest() == digest


def _get(session: requests.Session, url: str, digest: str | None = None) -> bytes:
    """The whole content, with the SHA-256 sum `digest` if one is given. A passing fault is tried again."""
    for wait in (*_WAITS, None):
        asked = 0.0
        try:
            response = session.get(url, timeout=_TIMEOUT_SECONDS)
        except requests.RequestException as error:
            cause = f"the connection failed ({type(error).__name__})"
        else:
            if response.ok and digest in (None, hashlib.sha256(response.content).hexdigest()):
                return response.content
            cause = "it arrives with a wrong checksum" if response.ok else f"the server answered {response.status_code}"
            if response.status_code == 404:
                raise _NotFound(f"cannot download {url}: {cause}.")
            if 400 <= response.status_code < 500 and response.status_code != 429:
                break
            asked = _seconds_asked_for(response.headers.get("Retry-After", ""))
        if asked > _LONGEST_WAIT_SECONDS:
            cause += f", and asks to be left alone for {asked / 60:,.0f} minutes"
            break
        if wait is not None:
            if asked > wait:
                log.info("The server asks for a pause of %.0f s.", asked)
            time.sleep(max(wait, asked))
    raise EcgjaxError(f"cannot download {url}: {cause}. The same command goes on from here.")


def _seconds_asked_for(retry_after: str) -> float:
    """The wait that a `Retry-After` header asks for, in seconds or as a date. Zero if it says neither."""
    if retry_after.strip().isdecimal():
        return float(retry_after)
    date = email.utils.parsedate_tz(retry_after)
    return email.utils.mktime_tz(date) - time.time() if date else 0.0
