"""Read a request's body, within a limit, into what a route needs."""

import asyncio
import codecs
from collections.abc import Sequence
from functools import cache
from typing import Annotated, Any, TypeVar

import numpy as np
from fastapi import Request
from pydantic import Field, TypeAdapter, ValidationError
from starlette.types import Message

from ecgjax.errors import EcgjaxError, listing
from ecgjax.server import limits
from ecgjax.server.failures import Refusal

Parsed = TypeVar("Parsed")
Value = Annotated[float, Field(ge=-limits.LARGEST_VALUE, le=limits.LARGEST_VALUE, allow_inf_nan=False)] | None


def limited(request: Request, most: int, remedy: str) -> Request:
    """The request, with a body that ends in a refusal if it has more than `most` bytes or stands still."""
    too_large, received = Refusal(413, f"the body is over the limit of {most:,} bytes. {remedy}"), 0
    if int(request.headers.get("content-length", 0)) > most:
        raise too_large

    async def receive() -> Message:
        nonlocal received
        try:
            async with asyncio.timeout(limits.SILENT_SECONDS):
                message = await request.receive()
        except TimeoutError:
            raise Refusal(408, f"nothing of the body came for {limits.SILENT_SECONDS} s. Send it again.") from None
        received += len(message.get("body", b""))
        if received > most:
            raise too_large
        return message

    return Request(request.scope, receive)


async def read_json(request: Request, kind: TypeAdapter[Parsed], most: int, remedy: str) -> Parsed:
    """The body is taken for JSON whatever its Content-Type, which spares `curl -d` a header."""
    body = await limited(request, most, remedy).body()
    # Parsing takes some sixty bytes for each value, so they are counted first.
    if body.count(b",") >= limits.PIECE_VALUES:
        raise EcgjaxError(f"the body has more than the limit of {limits.PIECE_VALUES:,} values. {remedy}")
    try:
        return kind.validate_json(body.removeprefix(codecs.BOM_UTF8), strict=True)
    except ValidationError as error:
        raise EcgjaxError(f"{first_mistake(error.errors(include_input=False))} {remedy}") from None


async def read_piece(request: Request, leads: tuple[str, ...]) -> np.ndarray:
    """Parse a request's piece of a stream into `[time, leads]`, with NaN for null."""
    each = "" if len(leads) == 1 else f", each sample a list of the leads {listing(leads)}"
    most = limits.PIECE_VALUES // len(leads)
    remedy = f"Send a JSON list of up to {most:,} samples in mV{each}, with null for a value that was not measured."
    values = await read_json(request, _piece(len(leads)), limits.PIECE_BYTES, remedy)
    return np.array(values, np.float32).reshape(-1, len(leads))


def first_mistake(mistakes: Sequence[Any]) -> str:
    """Put the first of pydantic's errors into a sentence."""
    place = " ".join(f"item {part}" if isinstance(part, int) else part[:60] for part in mistakes[0]["loc"])
    return f"{place or 'the body'}: {mistakes[0]['msg']}."


@cache
def _piece(leads: int) -> TypeAdapter[list[Any]]:
    sample: Any = (
        Value if leads == 1 else Annotated[list[Value], Field(min_length=leads, max_length=leads, fail_fast=True)]
    )
    size = Field(min_length=1, max_length=limits.PIECE_VALUES // leads, fail_fast=True)
    return TypeAdapter(Annotated[list[sample], size])
