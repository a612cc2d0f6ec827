"""Covariates: columns such as age and sex, which a model gets beside the signal."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ecgjax.errors import EcgjaxError, how_to_give_a_covariate, listing, suggestion
from ecgjax.io.cells import are_numbers, as_categories, find_heading, missing_codes, numbers_in, require_numbers
from ecgjax.targets import sorted_classes

# A caller's values, by name.
Covariates = Mapping[str, Any]
AS_CATEGORIES = ":categories"
_MOST_CATEGORIES = 100


@dataclass(frozen=True)
class Covariate:
    """A number is `(value - mean) / deviation`, and a category is one-hot. `fill` stands in for a missing value."""

    name: str
    fill: str
    categories: tuple[str, ...] = ()
    mean: float = 0.0
    deviation: float = 1.0

    @property
    def width(self) -> int:
        return len(self.categories) or 1

    def encoded(self, cells: np.ndarray, places: Sequence[object], strict: bool) -> np.ndarray:
        """Encode cells as `[cells, width]`.

        If `strict`, a value that training rules out is an error; otherwise a new category becomes zeros.
        """
        what = f"the covariate {self.name}"
        if not self.categories:
            numbers = require_numbers(cells, what, places)
            if strict and (codes := missing_codes(numbers, what, (self.mean, self.deviation))):
                raise EcgjaxError(codes[0])
            return (np.nan_to_num(numbers, nan=float(self.fill))[:, None] - self.mean) / self.deviation
        names, which = np.unique(as_categories(cells), return_inverse=True)
        known = {name: find_heading(name or self.fill, self.categories) for name in names.tolist()}
        if strict and (new := [name for name, found in known.items() if not found]):
            hint = suggestion(new[0], self.categories)
            raise EcgjaxError(f"{what} had no category {listing(new, 8)} in training. {hint}")
        return np.array([[found == one for one in self.categories] for found in known.values()], float)[which]


def fitted_covariate(name: str, cells: np.ndarray, places: Sequence[object], as_given: str) -> Covariate:
    """Fit a covariate's coding to the training split's cells.

    A column that is mostly numbers is a number, unless the config says not.
    """
    filled = as_categories(cells)
    filled = filled[filled != ""]
    if not len(filled):
        raise EcgjaxError(f"data.covariates: no training example has a value of {name}.")
    names, counts = np.unique(filled, return_counts=True)
    is_number = are_numbers(filled) or (len(names) > 10 and np.isfinite(numbers_in(filled)).mean() > 0.5)
    if is_number and not as_given.endswith(AS_CATEGORIES):
        numbers = require_numbers(cells, f"the covariate {name}", places)
        numbers = numbers[np.isfinite(numbers)]
        return Covariate(name, f"{np.median(numbers):.9g}", (), float(numbers.mean()), float(numbers.std()) or 1.0)
    if len(names) > _MOST_CATEGORIES:
        raise EcgjaxError(f"data.covariates: {name} has {len(names):,} categories, but {_MOST_CATEGORIES} is the most.")
    return Covariate(name, str(names[counts.argmax()]), sorted_classes(names))


def encoded_covariates(
    covariates: Sequence[Covariate], columns: Mapping[str, np.ndarray], places: Sequence[object], strict: bool
) -> np.ndarray:
    """Encode all covariates side by side as `[places, width]`, from columns with a cell for each of the `places`."""
    headings = [find_heading(covariate.name, columns) for covariate in covariates]
    each = [
        covariate.encoded(columns[heading], places, strict)
        for covariate, heading in zip(covariates, headings, strict=True)
        if heading is not None
    ]
    if lacking := [covariate.name for covariate, heading in zip(covariates, headings, strict=True) if heading is None]:
        raise LacksCovariates(f"the model needs the covariate{'s' * (len(lacking) > 1)} {listing(lacking)}.")
    return np.hstack([np.empty((len(places), 0)), *each]).astype(np.float32)


class LacksCovariates(EcgjaxError):
    """The caller adds how to give them."""


def given_covariates(needed: Sequence[Covariate], given: Covariates | None, count: int) -> np.ndarray:
    """Encode a caller's covariates as `[count, width]`. A data frame will do, with any further columns."""
    if given is not None and not hasattr(given, "items"):
        raise EcgjaxError(f"covariates must be a dictionary, as in {{'age': 60}}, not {type(given).__name__}.")
    values = {} if given is None else {str(name): np.array(value, object) for name, value in given.items()}
    if values and not needed:
        raise EcgjaxError("the model was trained without covariates, so they would be ignored. Leave them out.")
    columns = {}
    for name in filter(None, (find_heading(covariate.name, values) for covariate in needed)):
        if values[name].shape not in ((), (count,)):
            raise EcgjaxError(f"the covariate {name} needs one value, or {count}; it has {values[name].size}.")
        columns[name] = as_categories(np.broadcast_to(values[name], count))
    try:
        return encoded_covariates(needed, columns, [f"example {number + 1}" for number in range(count)], strict=True)
    except LacksCovariates as error:
        first = next(covariate for covariate in needed if not find_heading(covariate.name, columns))
        raise EcgjaxError(
            f"{error} Give each, as in {how_to_give_a_covariate(first.name, first.fill)}. "
            "An empty value counts as missing."
        ) from None


def named_values(pairs: Sequence[str]) -> dict[str, str]:
    """Parse texts such as `age=60` into a dictionary."""
    for pair in pairs:
        if "=" not in pair:
            raise EcgjaxError(f"a covariate needs the form NAME=VALUE, as in age=60, not {pair[:60]!r}.")
    values = {name.strip(): value for name, _, value in (pair.partition("=") for pair in pairs)}
    if len(values) < len(pairs):
        raise EcgjaxError("a covariate is given twice. Give each once.")
    return values
