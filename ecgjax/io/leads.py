"""Names of leads and units: what they mean, and which channel a name asks for."""

import re
from collections.abc import Sequence
from functools import lru_cache

from ecgjax.errors import EcgjaxError, listing

TWELVE_LEADS = ("I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6")
# The leads that face each wall of the heart.
REGIONS = {
    "inferior leads": ("II", "III", "aVF"),
    "anterior leads": ("V1", "V2", "V3", "V4"),
    "lateral leads": ("I", "aVL", "V5", "V6"),
}
CHEST_LEADS = TWELVE_LEADS[6:]
_LEAD = re.compile(r"i{1,3}|-avr|av[rlf]|v\d?r?|v[xyz]|mcl\d?|c[cms]\d|mv\d")
# In `ECG-aVR` and `ECG - aVR`, the dash is no minus sign.
_NEGATED_AVR = re.compile(r"(^[-\u2212\u2013] ?|[\s_(][-\u2212\u2013]|(neg|inv|minus)\w*\W?)avr|avr[\W_]*(neg|inv)")
_ECG = re.compile(r"e[ck]g|электрокард|экг|心电|心電", re.IGNORECASE)
_OTHER = re.compile(
    r"(?<![a-z])(e[eom]g|eda|ppg|pleth|resp\w*|spo2|sao2|abp|art|bp|cvp|pap|acc\w*|gyro\w*|temp\w*|"
    r"marker|event|label|annotation|status|quality|battery|trig(?:ger)?|ttl|gsr|breath\w*|co2)(?![a-z])",
    re.IGNORECASE,
)
_HEART_RATE = re.compile(
    r"(?<![a-z])(hr|hrv|bpm|rr|rri|ibi|puls\w*|heart.?rate|herzfrequenz|hartslag)(?![a-z])", re.IGNORECASE
)
# Casefolding turns the micro sign into the Greek letter.
_MILLIVOLTS = {"v": 1e3, "mv": 1.0, "uv": 1e-3, "\u03bcv": 1e-3, "nv": 1e-6, "мв": 1.0, "мкв": 1e-3}
_MILLIVOLTS |= {"volt": 1e3, "millivolt": 1.0, "microvolt": 1e-3, "mikrovolt": 1e-3}
# The records of a data set repeat the same few names and units, thousands of times.
_REMEMBERED = 256


class NoLead(EcgjaxError):
    """A recording lacks the lead that was asked for, or none was asked for and none is known to be an ECG."""


@lru_cache(_REMEMBERED)
def millivolts_per(unit: str) -> float | None:
    """How many mV one `unit` is, or None where it is no unit of voltage."""
    return _MILLIVOLTS.get(unit.casefold().strip(" '\"()[]").removesuffix("s"))


def split_unit(heading: str) -> tuple[str, float | None]:
    """Split a heading such as `ecg [uV]` or `II_mV` into its name and its mV per unit."""
    match = re.fullmatch(
        r"(.*?)(?:\s+in)?[\s_/,(\[-]+(\w+)[)\]]?", re.sub(r"\b([mnuMNU\u00b5]) (?=[vV]\b)", r"\1", heading[:200])
    )
    # In "Lead V" the V is the lead's name.
    if match and (scale := millivolts_per(match[2])) and not re.fullmatch(r"(?i)(lead|ecg)[ _]v", heading):
        return match[1], scale
    return heading, None if heading.upper() == "V" else millivolts_per(heading)


@lru_cache(_REMEMBERED)
def canonical(name: str) -> str:
    """Normalise a lead's name, so that `MLII`, `ii`, `DII`, `Lead II`, `ECG II` and `MDC_ECG_LEAD_II` are equal."""
    name = split_unit(name)[0].casefold()
    if _NEGATED_AVR.search(name):
        return "-avr"
    bare = re.sub(r"^mdc_|elec_potl|e[ck]g|lead|ableitung|afleiding|d[eé]riva[ct]i[oó]n|[\W_]", "", name)
    return re.sub(r"^(ml|d)(?=i{1,3}$)", "", bare) or "ecg"


def is_standard_lead(name: str) -> bool:
    return bool(_LEAD.fullmatch(canonical(name)))


@lru_cache(_REMEMBERED)
def is_ecg(name: str) -> bool:
    return bool(_ECG.search(name) or is_standard_lead(name)) and not is_other(name)


def is_heart_rate(name: str) -> bool:
    return bool(_HEART_RATE.search(name))


def is_other(name: str) -> bool:
    """Whether the name is that of something other than an ECG."""
    return bool(_OTHER.search(name)) or is_heart_rate(name)


def find_lead(leads: Sequence[str], wanted: str) -> int | None:
    """Find the first channel with the `wanted` name, whatever its case, or else with an equivalent name."""
    by_name, by_equivalent = _positions(tuple(leads))
    return (
        position if (position := by_name.get(wanted.casefold())) is not None else by_equivalent.get(canonical(wanted))
    )


@lru_cache(_REMEMBERED)
def _positions(leads: tuple[str, ...]) -> list[dict[str, int]]:
    return [{form(name): i for i, name in reversed(list(enumerate(leads)))} for form in (str.casefold, canonical)]


def check_lead_name(lead: object) -> None:
    if lead is not None and not isinstance(lead, str):
        raise EcgjaxError(f'lead must be the name of one lead, as in lead="II", not {lead!r:.60}.')


def require_lead(leads: Sequence[str], wanted: str, where: object) -> int:
    position = find_lead(leads, wanted)
    if position is None:
        raise NoLead(f"{where} has no lead {wanted}. Its leads are {listing(leads)}.")
    return position


def distinct(names: Sequence[str | None]) -> tuple[str, ...]:
    """Names for channels that may be unnamed or repeated: `ECG, ECG 2, signal 3`."""
    result: list[str] = []
    for position, name in enumerate(names, 1):
        name = (name or "").strip() or f"signal {position}"
        result.append(f"{name} {position}" if name in result else name)
    return tuple(result)


def are_unnamed(names: Sequence[str]) -> bool:
    """Whether all of these are names that `distinct` gives to channels without one."""
    return all(name.startswith("signal ") for name in names)
