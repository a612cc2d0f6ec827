"""Find the rate, the units and the channel names that belong to one signal among the arrays of a file."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ecgjax.io.arrays.tree import Place
from ecgjax.io.leads import is_ecg, is_other
from ecgjax.io.times import seconds_per

# Keys in lower case and without punctuation, from the surest to the least sure.
_RATE = (
    r"^currsamplerate$",  # fairseq-signals also keeps the rate from before its resampling, as `org_sample_rate`
    r"(?:sampl[a-z]{0,4}(?:rate|freq(?:uency)?)|fsample|sfreq|srate|fs)(?:hz)?",
    r"(?:sr|freq(?:uen[a-z]+)?|hz)(?:hz)?",
)
_BARE_RATE = (r"^rate(?:hz)?$",)  # `ecg_rate` is a heart rate
_INTERVAL = (r"^(?:sampl[a-z]{0,4}(?:interval|period)|isi|interval|dt)(?:[mu]?s)?$",)
_UNIT = (r"units?",)
_NAMES = (r"(?:ch(?:an(?:nel)?)?|lead|sig(?:nal)?)(?:name|label)s?|leads?|channels|sensor", r"labels?|titles?|names?")
_NAMES_TOO = (r"desc(?:ription)?s?|columns|block\ditems|chanlocs",)
_TIME = (r"^t$|^tm$|time(?:stamp)?s?(?:[mun]?s|sec)?", r"^t|t$")
_GAIN = (r"^(?:adc)?gains?$|^scale$|^conversion$",)
_SETTINGS = re.compile(r"filt|notch|stim|video", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Descriptions:
    """All `arrays` of a file, and the places of those that are `signals`."""

    arrays: dict[Place, np.ndarray]
    signals: list[Place]

    def rates(self, signal: Place, channels: int) -> list[float | None]:
        """The rate of each channel, where the file states one."""
        for _, values in self._found(signal, (*_RATE, *_BARE_RATE)):
            if numbers := _numbers(values, channels):
                return [*numbers]
        for place, values in self._found(signal, _INTERVAL):
            stated = self.arrays.get((*place[:-1], f"{place[-1]}_units"))
            unit = seconds_per(place[-1] if stated is None else str(stated)) or 1.0
            if (numbers := _numbers(values, channels)) and max(numbers) * unit <= 0.05:
                return [round(1 / (number * unit), 6) for number in numbers]
        return [None] * channels

    def units(self, signal: Place, channels: int) -> list[str]:
        """Whole counts with a gain beside them are not yet in the unit that the file names."""
        gains = [values for _, values in self._found(signal, _GAIN) if (values != 1).any()]
        if not gains or self.arrays[signal].dtype.kind == "f":
            for _, values in self._found(signal, _UNIT):
                if values.dtype.kind == "U" and values.size in (1, channels):
                    return np.broadcast_to(values.ravel(), channels).tolist()
        return [""] * channels

    def names(self, signal: Place, channels: int) -> list[str] | None:
        """Find a signal's channel names.

        At least one must be that of a signal, since `name` may as well hold a person's.
        """
        for _, values in self._found(signal, (*_NAMES, *_NAMES_TOO)):
            names = values.ravel().tolist() if values.dtype.kind == "U" and values.size == channels else []
            if any(map(names_a_signal, names)) and (channels > 1 or len(names[0].split()) <= 2):
                return names
        return None

    def times(self, signal: Place, length: int) -> Place | None:
        found = self._found(signal, _TIME)
        return next((place for place, values in found if values.shape == (length,) and values.dtype.kind != "U"), None)

    def _found(self, signal: Place, keys: tuple[str, ...]) -> Iterator[tuple[Place, np.ndarray]]:
        """The arrays under one of `keys` that may describe `signal`, the nearest first."""
        ranks: dict[Place, tuple[int, ...]] = {}
        for place in self.arrays:
            key = _plain(place[-1])
            for weakness, pattern in enumerate(keys):
                if place != signal and (match := re.search(pattern, key)):
                    distance = self._distance(signal, place, key[: match.start()] + key[match.end() :])
                    if distance is not None:
                        ranks.setdefault(place, (*distance, weakness))
        return ((place, self.arrays[place]) for place in sorted(ranks, key=ranks.__getitem__))

    def _distance(self, signal: Place, place: Place, rest_of_key: str) -> tuple[bool, int, int] | None:
        """How far `place` is from `signal`, or None if it belongs to another, as `resp.fs` or `resp_fs` do."""
        shared = next((i for i, (a, b) in enumerate(zip(signal[:-1], place[:-1], strict=False)) if a != b), None)
        shared = min(len(signal), len(place)) - 1 if shared is None else shared
        own, detour = [_plain(name) for name in signal], place[shared:-1]

        def is_own(word: str) -> bool:
            unnamed = not any(map(names_a_signal, signal))
            return len(word) > 1 and (any(word in name for name in own) or (unnamed and word in ("ecg", "ekg")))

        if rest_of_key and not is_own(rest_of_key):
            return None
        if detour and any(other[: shared + 1] == place[: shared + 1] for other in self.signals):
            return None
        foreign = [name for name in detour if not is_own(_plain(name))]
        others = {name for other in self.signals for name in other} - set(signal)
        if any(name in others or names_a_signal(name) or _SETTINGS.search(name) for name in foreign):
            return None
        by_name = bool(rest_of_key) or len(foreign) < len(detour)
        return not by_name, -shared, len(detour)


def names_a_signal(name: str) -> bool:
    return len(name) <= 40 and bool(is_ecg(name) or is_other(name) or re.fullmatch(r"(?i)ch[a-z]*\W?\d+", name))


def is_time(place: Place) -> bool:
    return bool(re.search(r"^(t|tm|time.*|t_.*|.*_t|.*_time.*)$", place[-1], re.IGNORECASE))


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())


def _numbers(values: np.ndarray, channels: int) -> list[float]:
    """A positive number for each channel, from one for all or one for each. Empty if `values` is neither."""
    if values.dtype.kind == "U":
        texts = [re.fullmatch(r"(?i)(\d+(?:\.\d*)?) ?(hz)?", text) for text in values.ravel()[: channels + 1]]
        values = np.array([float(text[1]) if text else np.nan for text in texts])
    numbers = values.ravel().astype(np.float64)
    numbers = numbers[:1] if (numbers == numbers[0]).all() else numbers
    valid = len(numbers) in (1, channels) and (numbers > 0).all() and np.isfinite(numbers).all()
    return np.broadcast_to(numbers, channels).tolist() if valid else []
