"""What every section of a config has in common."""

import typing
from collections.abc import Iterable
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, StringConstraints, model_validator


class Section(BaseModel):
    """Frozen settings in which an unknown key, or a value of another type, is an error."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _choices_in_any_case(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        choices = {key: _choices(field.annotation) for key, field in cls.model_fields.items()}
        return {key: spelt_as_choice(value, choices.get(key, ())) for key, value in table.items()}


def spelt_as_choice(value: Any, choices: Iterable[str]) -> Any:
    """The choice that `value` is, but for its letter case; or else `value` itself."""
    if not isinstance(value, str):
        return value
    return next((choice for choice in choices if choice.casefold() == value.casefold()), value)


def _choices(annotation: Any) -> list[str]:
    """The words that a `Literal` allows, also inside a union."""
    if typing.get_origin(annotation) is Literal:
        return list(typing.get_args(annotation))
    return [choice for member in typing.get_args(annotation) for choice in _choices(member)]


def _names(value: Any) -> Any:
    """Accept `[100, "101"]`, `100` and `"100,101"` alike: record names often look like numbers."""
    if isinstance(value, str):
        return [name.strip() for name in value.split(",") if name.strip()]
    items = value if isinstance(value, list | tuple) else [value]
    return [str(item) if type(item) is int else item for item in items]


Choice = Annotated[str, StringConstraints(to_lower=True)]
Name = Annotated[str, BeforeValidator(lambda value: str(value) if type(value) is int else value)]
Names = Annotated[tuple[str, ...], BeforeValidator(_names)]
Count = Annotated[int, Field(strict=True, ge=1, le=10_000_000)]
Size = Annotated[int, Field(strict=True, ge=1, le=8192)]
Sizes = Annotated[tuple[Size, ...], Field(min_length=1, max_length=64)]
Whole = Annotated[int, Field(strict=True, ge=0, lt=2**31)]
Amount = Annotated[float, Field(strict=True, ge=0)]
Positive = Annotated[float, Field(strict=True, gt=0)]
Fraction = Annotated[float, Field(strict=True, ge=0, lt=1)]
