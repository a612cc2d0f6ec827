"""The `[model]` section: the keys that all architectures share, and those of each one that ships."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, SerializeAsAny, field_validator, model_validator

from ecgjax.config.sections.section import Fraction, Positive, Section, Size, Sizes, Whole


class ModelSettings(Section):
    name: str
    dropout: Fraction = 0.0
    dtype: Literal["float32", "bfloat16"] = "float32"

    @property
    def names(self) -> tuple[str, ...]:
        """The model's name, and those of any members."""
        return (self.name,)

    def needs_windowing(self) -> str | None:
        """The windowing whose extra inputs the model reads, if it takes no other."""
        return None


class Stack(ModelSettings):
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
    convolution: Literal["auto", "direct", "fourier"] = "auto"


class CnnLstmSettings(Stack):
    lstm_dropout: Fraction = 0.0
    lstm_layers: Size = 2
    lstm_units: Size = 128


class DilatedUnetSettings(ModelSettings):
    stride: Size = 4
    fine_filters: Size = 32
    coarse_filters: Size = 64
    dilations: Sizes = (1, 2, 4, 8, 2, 1)


class M5Settings(Stack):
    strides: Sizes


class MlpSettings(ModelSettings):
    hidden: Size = 40
    parts: Size = 1


class ResNetSettings(ModelSettings):
    filters: Sizes = (32, 64, 128)
    blocks: Annotated[Size, Field(le=26)] = 1
    kernel: Size = 5
    stem_kernel: Size = 7
    embedding: Size | None = None
    centre: bool = False


class RhythmCnnSettings(Stack):
    shape_units: Size = 16
    shape_dropout: Fraction = 0.0
    hidden: Size = 64

    def needs_windowing(self) -> str:
        return "beat-in-context"


class TransformerSettings(ModelSettings):
    chunk: Size = 11
    tokens: Literal["wavelet", "learned"] = "wavelet"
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


class UncheckedSettings(ModelSettings, extra="allow"):
    """The section of a stored run whose model is not loaded."""


class EnsembleSettings(ModelSettings):
    members: Annotated[tuple[SerializeAsAny[ModelSettings], ...], Field(min_length=1)]

    @field_validator("members", mode="before")
    @classmethod
    def _each_by_its_name(cls, members: Any) -> Any:
        def checked(one: Any) -> Any:
            if not isinstance(one, dict):
                return one
            return (settings_class(str(one.get("name"))) or UncheckedSettings).model_validate(one)

        return list(map(checked, members)) if isinstance(members, list | tuple) else members

    @property
    def names(self) -> tuple[str, ...]:
        return self.name, *(name for member in self.members for name in member.names)

    def needs_windowing(self) -> str | None:
        return next(filter(None, (member.needs_windowing() for member in self.members)), None)


SHIPPED_MODELS: dict[str, type[ModelSettings]] = {
    "cnn": CnnSettings,
    "cnn-lstm": CnnLstmSettings,
    "dilated-unet": DilatedUnetSettings,
    "ensemble": EnsembleSettings,
    "m5": M5Settings,
    "mlp": MlpSettings,
    "resnet": ResNetSettings,
    "rhythm-cnn": RhythmCnnSettings,
    "transformer": TransformerSettings,
}
# The models of plugins and scripts, which `register_model` adds.
OUTSIDE_MODELS: dict[str, type[ModelSettings]] = {}


def model_names() -> list[str]:
    return [*SHIPPED_MODELS, *OUTSIDE_MODELS]


def settings_class(name: str) -> type[ModelSettings] | None:
    return SHIPPED_MODELS.get(name) or OUTSIDE_MODELS.get(name)
