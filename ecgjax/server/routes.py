"""The routes. Each parses, calls and answers."""

import asyncio
from dataclasses import dataclass
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Path, Query, Request, Response
from fastapi.responses import HTMLResponse
from pydantic import TypeAdapter

from ecgjax.data.covariates import named_values
from ecgjax.io.limits import MAX_RATE, MIN_RATE
from ecgjax.report.page import render
from ecgjax.report.prediction_words import EPISODE_NAMES
from ecgjax.report.timeline import EPISODE_COLOURS
from ecgjax.server import limits
from ecgjax.server.bodies import read_json, read_piece
from ecgjax.server.schemas import FileLabels, Health, NewStream, Opened, Piece, Problem, Sample, Stored, StreamLabels
from ecgjax.server.served_model import ServedModel
from ecgjax.server.streams import Streams
from ecgjax.server.uploads import Uploads


@dataclass(frozen=True)
class Service:
    model: ServedModel
    uploads: Uploads
    streams: Streams
    needs_token: bool


async def _service(request: Request) -> Service:
    return request.app.state.service


TheService = Annotated[Service, Depends(_service)]
StreamId = Annotated[str, Path(alias="id")]
Offset = Annotated[int, Path(ge=0, le=limits.STREAM_VALUES, description="The number of the first sample, from 0.")]
_NEW_STREAM, _SAMPLES = TypeAdapter(NewStream), TypeAdapter(list[Sample])
_FILES = {
    "type": "object",
    "required": ["files"],
    "properties": {"files": {"type": "array", "minItems": 1, "items": {"type": "string", "format": "binary"}}},
    "additionalProperties": False,
}
_PROBLEMS: dict[int | str, dict[str, Any]] = {
    "4XX": {"model": Problem, "description": "Refused"},
    503: {"model": Problem, "description": "The service is stopping, or cannot start a worker"},
    507: {"model": Problem, "description": "The service cannot write to its disk"},
}
router = APIRouter(responses=_PROBLEMS)


def _body(schema: dict[str, Any], media_type: str = "application/json") -> dict[str, Any]:
    """Describe a body that a route reads by itself, since FastAPI would read one of any size."""
    return {"requestBody": {"required": True, "content": {media_type: {"schema": schema}}}}


def _json(text: str | bytes) -> Response:
    return Response(text, media_type="application/json")


@router.get("/", response_class=HTMLResponse, include_in_schema=False)
async def page(service: TheService) -> str:
    kinds = {kind: {"name": name, "colour": EPISODE_COLOURS[kind]} for kind, name in EPISODE_NAMES.items()}
    values = {"needs_token": service.needs_token, "most_bytes": limits.UPLOAD_BYTES, "kinds": kinds}
    return render("service.html", "ecgjax.server", **values)


@router.get(
    "/health", responses={503: {"model": Health, "description": "The model is being compiled, or a worker replaced"}}
)
async def health(service: TheService, response: Response) -> Health:
    """Whether the model is compiled. Requests that come earlier wait for it."""
    if not service.model.is_ready:
        response.status_code = 503
        return Health(ready=False)
    return Health(ready=True, model=(await service.model.facts()).name)


@router.post("/v1/predict", response_model=FileLabels, openapi_extra=_body(_FILES, "multipart/form-data"))
async def predict(
    service: TheService,
    request: Request,
    fs: Annotated[float | None, Query(ge=MIN_RATE, le=MAX_RATE, description="In Hz, if the file gives none.")] = None,
    lead: Annotated[str | None, Query(max_length=200, description="By default the model's own.")] = None,
    unit: Annotated[
        str | None, Query(max_length=40, description="mV, uV, V, or the mV of a count, if the file gives none.")
    ] = None,
    report: Annotated[bool, Query(description="Also give the page and the other files.")] = False,
    covariate: Annotated[
        list[str] | None, Query(max_length=200, description="NAME=VALUE, for a model that takes covariates.")
    ] = None,
) -> Response:
    """Label one recording: a file, or the files of a WFDB record."""
    return _json(await service.uploads.label(request, lead, fs, unit, report, named_values(covariate or ())))


@router.post("/v1/streams", openapi_extra=_body(_NEW_STREAM.json_schema()))
async def open_stream(service: TheService, request: Request) -> Opened:
    """Open a stream of the leads that are named, or else of the model's own."""
    new = await read_json(request, _NEW_STREAM, 4096, 'Send the sampling rate, as in {"fs": 360}.')
    return Opened(id=await service.streams.create(new.fs, new.leads))


@router.put("/v1/streams/{id}/samples/{offset}", openapi_extra=_body(TypeAdapter(Piece).json_schema()))
async def put_samples(service: TheService, request: Request, stream_id: StreamId, offset: Offset) -> Stored:
    """Add samples in mV, in any order. In a stream of several leads, each sample is a list. A repeat does no harm."""
    values = await read_piece(request, (await service.streams.find(stream_id)).signal.leads)
    return Stored(length=await service.streams.add(stream_id, offset, values))


@router.get("/v1/streams/{id}/samples/{offset}", response_model=list[Sample])
async def get_samples(
    service: TheService, stream_id: StreamId, offset: Offset, count: Annotated[int, Query(ge=1, le=200_000)]
) -> Response:
    """Give up to `count` samples of an open stream, with null for what is missing."""
    x = await service.streams.samples(stream_id, offset, count)
    return _json(await asyncio.to_thread(_SAMPLES.dump_json, (x[:, 0] if x.shape[1] == 1 else x).tolist()))


@router.get("/v1/streams/{id}", response_model=StreamLabels)
async def get_stream(
    service: TheService,
    stream_id: StreamId,
    since: Annotated[
        int,
        Query(ge=0, le=limits.STREAM_VALUES, description="Leave out the beats, episodes and gaps before this sample."),
    ] = 0,
) -> Response:
    """The provisional labels and the missing spans; of a closed stream, its whole result."""
    return _json(await service.streams.status(stream_id, since))


@router.post("/v1/streams/{id}/close", response_model=StreamLabels)
async def close_stream(
    service: TheService,
    stream_id: StreamId,
    length: Annotated[int | None, Query(ge=1, description="In samples, if the last pieces may be lost.")] = None,
) -> Response:
    """Label the whole signal as `ecgjax predict` would, and delete it. Closing again gives the same answer."""
    return _json(await service.streams.close(stream_id, length))


@router.delete("/v1/streams/{id}", status_code=204)
async def delete_stream(service: TheService, stream_id: StreamId) -> None:
    """Delete a stream's signal or its result now."""
    await service.streams.delete(stream_id)
