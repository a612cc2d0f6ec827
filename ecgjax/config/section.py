"""What every section of a config has in common."""

from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field


class Section(BaseModel):
    """Frozen settings in which an unknown key, or a value of another type, is an error."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


def _names(value: Any) -> Any:
    """Accept `[100, "101"]`, `100` and `"100,101"` alike: record names often look like numbers."""
    if isinstance(value, str):
        return [name.strip() for name in value.split(",") if name.strip()]
    items = value if isinstance(value, list | tuple) else [value]
    return [str(item) if type(item) is int else item for item in items]


Names = Annotated[tuple[str, ...], BeforeValidator(_names)]
Count = Annotated[int, Field(strict=True, ge=1, le=10_000_000)]
Size = Annotated[int, Field(strict=True, ge=1, le=8192)]
Sizes = Annotated[tuple[Size, ...], Field(min_length=1, max_length=64)]
Whole = Annotated[int, Field(strict=True, ge=0, lt=2**31)]
Amount = Annotated[float, Field(strict=True, ge=0)]
Positive = Annotated[float, Field(strict=True, gt=0)]
Fraction = Annotated[float, Field(strict=True, ge=0, lt=1)]
