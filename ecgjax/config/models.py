"""The `[model]` section: one class of settings for each architecture."""

import typing
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from ecgjax.config.section import Fraction, Positive, Section, Size, Sizes, Whole


class Architecture(Section):
    dropout: Fraction = 0.0
    dtype: Literal["float32", "bfloat16"] = "float32"


class Stack(Architecture):
    """Layers of convolution, each with an entry in `filters`, `kernels` and `pools`."""

    filters: Sizes
    kernels: Sizes
    pools: Sizes

    @model_validator(mode="after")
    def _one_entry_a_layer(self) -> Self:
        for key in ("kernels", "pools", "strides"):
            if len(getattr(self, key, self.filters)) != len(self.filters):
                raise ValueError(f"model.{key} needs one entry for each of the {len(self.filters)} filters")
        return self


class CnnSettings(Stack):
    name: Literal["cnn"]
    convolution: Literal["auto", "direct", "fourier"] = "auto"


class MlpSettings(Architecture):
    name: Literal["mlp"]
    hidden: Size = 40
    parts: Size = 1


class M5Settings(Stack):
    name: Literal["m5"]
    strides: Sizes


class CnnLstmSettings(Stack):
    name: Literal["cnn-lstm"]
    lstm_dropout: Fraction = 0.0
    lstm_layers: Size = 2
    lstm_units: Size = 128


class TransformerSettings(Architecture):
    name: Literal["transformer"]
    chunk: Size = 11
    wavelet: str = "db5"
    levels: Annotated[Size, Field(le=12)] = 2
    details: Whole | None = None
    embedding: Size | None = None
    layers: Size = 4
    heads: Size = 1
    hidden: Size = 250
    position_base: Positive = 10_000.0
    residual: bool = False
    head: Literal["flatten", "mean"] = "flatten"

    @field_validator("wavelet")
    @classmethod
    def _known_wavelet(cls, name: str) -> str:
        import pywt

        if name.lower() not in pywt.wavelist(kind="discrete"):
            raise ValueError(f"model.wavelet: {name!r} is unknown. Try haar, db1 to db38 or sym2 to sym20")
        return name.lower()

    @model_validator(mode="after")
    def _details_exist(self) -> Self:
        if (self.details or 0) > self.levels:
            raise ValueError(f"model.details cannot exceed model.levels, which is {self.levels}")
        return self


class ResNetSettings(Architecture):
    name: Literal["resnet"]
    filters: Sizes = (32, 64, 128)
    blocks: Annotated[Size, Field(le=26)] = 1
    kernel: Size = 5
    stem_kernel: Size = 7


class RhythmCnnSettings(Stack):
    name: Literal["rhythm-cnn"]
    shape_units: Size = 16
    shape_dropout: Fraction = 0.0
    hidden: Size = 64


ModelSettings = Annotated[
    CnnSettings | MlpSettings | M5Settings | CnnLstmSettings | TransformerSettings | ResNetSettings | RhythmCnnSettings,
    Field(discriminator="name"),
]
MODELS: dict[str, type[Architecture]] = {
    typing.get_args(settings.model_fields["name"].annotation)[0]: settings
    for settings in typing.get_args(typing.get_args(ModelSettings)[0])
}
