"""What researchers call the label and the patient, as a heading or as the name of an array."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence

from ecgjax.errors import EcgjaxError, listing, override, suggestion
from ecgjax.terminal import log

# As `data.patient_column`: the table names no patients, whatever its columns look like.
NO_COLUMN = "none"
# From the surest name to the least sure. A later pattern is tried only if no earlier one fits.
LABEL = (
    r"labels?",
    r"class|targets?",
    r"y",
    r"classes",
    r"diagnos[ei]s?|dx|category|annotation|symbol|rhythm|outcome|(beat )?type|klasse",
    r"(.* )?(label|class|target)( .*)?",
)
PATIENT = (
    r"(patient|subject|participant|person|proband)s? ?(ids?|no|nr|number|code)?",
    r"(pat|pt|subj|p) ?id",
    r"groups?",
)


def best_fits(names: Sequence[str], patterns: Sequence[str]) -> list[int]:
    """The positions of the names that fit the first pattern that any name fits."""
    words = [re.sub(r"[\W_]+", " ", name).strip().casefold() for name in names]
    fits = ([i for i, name in enumerate(words) if re.fullmatch(pattern, name)] for pattern in patterns)
    return next(filter(None, fits), [])


def position_of(wanted: str, names: Sequence[str], key: str, path: object) -> int:
    """Where the name is that a config asks for. Letter case counts only where it tells two names apart."""
    for form in (str, str.casefold):
        found = [i for i, name in enumerate(names) if form(name) == form(wanted)]
        if len(found) > 1:
            raise EcgjaxError(f"data.{key}: {path} has {wanted} {len(found)} times. Rename all but one.")
        if found:
            return found[0]
    raise EcgjaxError(f"data.{key}: {path} has no {wanted}. {suggestion(wanted, filter(None, names))}")


def only_one(found: Sequence[int], names: Sequence[str], what: str, path: object) -> int | None:
    """Give the one column that was found for the label or the patient. If several were, ask the user to choose."""
    if len(found) > 1:
        raise EcgjaxError(
            f"{path}: which column is the {what}: {listing((names[i] for i in found), 8)}? "
            f"Name it, as in {override(f'data.{what}_column', names[found[0]])}"
        )
    return found[0] if found else None


def patient_key(name: str) -> tuple[str, ...]:
    """Normalise a patient's id, so that `P001`, `p-1` and `P 01` are equal.

    A spreadsheet turns `007` into `7`, and pandas into `7.0`.
    """
    name = re.sub(r"^(\d+)[.,]0{1,2}$", r"\1", unicodedata.normalize("NFKC", name).casefold())
    return tuple(part.lstrip("0") for part in re.findall(r"\d+|[^\d\s_.,:#/-]+", name))


def same_patients(names: Iterable[str], path: object, quiet: bool = False) -> dict[str, str]:
    """Map each patient's id to the first of its spellings."""
    spellings = defaultdict(list)
    for name in dict.fromkeys(map(str, names)):
        spellings[patient_key(name)].append(name)
    if not quiet and (pairs := [" and ".join(alike) for alike in spellings.values() if len(alike) > 1]):
        log.warning("%s: these count as one patient: %s. If they are not, rename them.", path, "; ".join(pairs[:12]))
    return {name: alike[0] for alike in spellings.values() for name in alike}


def warn_of_spellings(names: Iterable[str], path: object) -> None:
    """Never merge them: MIT-BIH's `A` and `a` are different beats."""
    alike = defaultdict(list)
    for name in sorted(names):
        alike[" ".join(name.casefold().split())].append(str(name))
    if pairs := [" and ".join(map(repr, spellings)) for spellings in alike.values() if len(spellings) > 1]:
        log.warning(
            f"{path}: these count as different classes: {'; '.join(pairs[:12])}. If they are one, spell them alike."
        )
