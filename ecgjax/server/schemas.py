"""What the routes take and give, as their OpenAPI description says it."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from ecgjax.io.limits import MAX_RATE, MIN_RATE
from ecgjax.server import limits
from ecgjax.server.bodies import Value

Sample = Value | Annotated[list[Value], Field(min_length=2)]
Piece = Annotated[list[Sample], Field(min_length=1, max_length=limits.PIECE_VALUES, examples=[[0.1, 0.2, None, 0.1]])]


class Health(BaseModel):
    ready: bool
    model: str | None = None


class Problem(BaseModel):
    detail: str = Field(description="The cause, and what to do.")
    needs: Literal["fs", "lead"] | None = Field(None, description="A query parameter that would let the file be read.")
    leads: list[str] | None = Field(None, description="With report, where a lead is needed: those of the file.")


class NewStream(BaseModel):
    model_config = ConfigDict(extra="forbid")

    fs: float = Field(ge=MIN_RATE, le=MAX_RATE, description="The sampling rate in Hz.", examples=[360])
    leads: list[Annotated[str, Field(min_length=1, max_length=64)]] | None = Field(
        None,
        min_length=1,
        max_length=limits.STREAM_LEADS,
        description="The names of the stream's leads, for a model that reads any. By default it has the model's own.",
        examples=[["II", "V1"]],
    )


class Opened(BaseModel):
    id: str = Field(description="Whoever has it can read and change the stream.")


class Stored(BaseModel):
    length: int = Field(description="The sample after the last that has come.")


class Beat(BaseModel):
    """A row of beats.csv, or for a model of segments of segments.csv. It also has p_CLASS, or predicted_QUANTITY."""

    model_config = ConfigDict(extra="allow")

    sample: int
    time_s: float
    label: str


class Labels(BaseModel):
    summary: dict[str, Any] = Field(description="What summary.json holds; for an open stream, a part of it.")
    beats: list[Beat]
    finding: str | None = Field(None, description="The result in words. An open stream has none.")


class FileLabels(Labels):
    files: dict[str, str] | None = Field(None, description="With report: the files of ecgjax predict, in Base64.")
    leads: list[str] | None = Field(None, description="With report and without lead: the leads to choose from.")


class StreamLabels(Labels):
    provisional: bool = Field(description="True until the stream is closed; its labels may still change.")
    length: int = Field(description="In samples.")
    missing: list[tuple[int, int]] = Field(description="Each span's first sample, and the one after its last.")
    labelled_to: int | None = Field(None, description="Of an open stream: the sample that its labels have reached.")
