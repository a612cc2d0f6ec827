"""What the `[model]` sections of all architectures share. Each model's own keys are in its file."""

from typing import Literal, Self

from pydantic import model_validator

from ecgjax.settings.section import Fraction, Section, Sizes


class ModelSettings(Section):
    name: str
    dropout: Fraction = 0.0
    dtype: Literal["float32", "bfloat16"] = "float32"

    def needs_cut(self) -> str | None:
        """The cut whose extra inputs the model reads, if it takes no other."""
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
