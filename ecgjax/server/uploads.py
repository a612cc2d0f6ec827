"""Label uploaded files. Each upload has a folder of its own, which is deleted before the answer is sent."""

import asyncio
import re
import shutil
import tempfile
from pathlib import Path

from fastapi import Request
from starlette.datastructures import FormData, UploadFile

from ecgjax.errors import EcgjaxError, listing
from ecgjax.server import jobs, limits
from ecgjax.server.bodies import limited
from ecgjax.server.failures import Refusal
from ecgjax.server.served_model import ServedModel

# A file system takes 255 bytes, and the results' names are longer than the upload's.
_LONGEST_NAME_BYTES = 230


class Uploads:
    def __init__(self, model: ServedModel, scratch: Path) -> None:
        self._model, self._scratch, self._under_way = model, scratch, 0

    async def label(
        self,
        request: Request,
        lead: str | None,
        fs: float | None,
        unit: str | None,
        report: bool,
        covariates: dict[str, str],
    ) -> str:
        """The answer as JSON."""
        given = {name.casefold() for name in covariates}
        if lacking := [name for name in (await self._model.facts()).covariates if name.casefold() not in given]:
            raise EcgjaxError(
                f"the model needs {listing(lacking)}. Give each in the query, as in covariate={lacking[0]}=VALUE."
            )
        if self._under_way >= limits.UPLOADS_AT_ONCE:
            raise Refusal(429, f"{limits.UPLOADS_AT_ONCE} uploads are under way, which is the limit. Try again soon.")
        request = limited(request, limits.UPLOAD_BYTES, "Pack the recording with gzip or zip, or split it.")
        folder = Path(tempfile.mkdtemp(dir=self._scratch))
        self._under_way += 1
        try:
            async with request.form(max_files=limits.UPLOAD_FILES, max_fields=16) as form:
                files = await asyncio.to_thread(_save, form, folder / "files")
            worker = self._model.worker_for(sum(path.stat().st_size for path in files))
            return await worker.do(jobs.label_upload, files, lead, fs, unit, report, covariates, folder)
        finally:
            self._under_way -= 1
            await asyncio.to_thread(shutil.rmtree, folder)


def _save(form: FormData, folder: Path) -> list[Path]:
    if not form or any(key != "files" or not isinstance(item, UploadFile) for key, item in form.multi_items()):
        raise EcgjaxError(
            "send the recording as multipart files, each in a field called files, and fs or lead in the query, "
            "as in: curl -F files=@ecg.csv 'URL?fs=250'"
        )
    folder.mkdir()
    paths = []
    for upload in form.getlist("files"):
        assert isinstance(upload, UploadFile)
        paths.append(folder / _own_name(upload.filename or ""))
        if paths[-1].exists():
            raise EcgjaxError(f"two files are called {paths[-1].name}. Send one recording at a time.")
        with paths[-1].open("xb") as file:
            shutil.copyfileobj(upload.file, file)
    return paths


def _own_name(given: str) -> str:
    """The last part of a name, without what a file system would take for more than a name."""
    name = re.sub(r"[\x00-\x1f:\ud800-\udfff]", "_", re.split(r"[/\\]", given)[-1])
    if not name.strip(". "):
        raise EcgjaxError("a file has no name. Give it one, such as ecg.csv.")
    if len(name.encode()) > _LONGEST_NAME_BYTES:
        raise EcgjaxError(f"a file's name is over the limit of {_LONGEST_NAME_BYTES} bytes. Rename it.")
    return name
