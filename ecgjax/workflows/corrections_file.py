"""`STEM.corrections.csv`. It holds a reviewer's work, so it is changed under a lock, whole, and never dropped."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import count
from pathlib import Path

from ecgjax.errors import EcgjaxError
from ecgjax.io.corrections import Corrections, as_table, read_corrections, require_signal
from ecgjax.io.files import require_writable, write_csv
from ecgjax.io.result_names import CORRECTIONS
from ecgjax.io.timed_rows import END, TIME
from ecgjax.terminal import log
from ecgjax.workflows.earlier import EARLIER, alone_in


@dataclass(frozen=True)
class CorrectionsFile:
    """The corrections of the results called `stem`. `signal` gives the recording's id, which takes time to compute."""

    folder: Path
    stem: str
    signal: Callable[[], str]

    @property
    def path(self) -> Path:
        return self.folder / (self.stem + CORRECTIONS)

    def read(self) -> Corrections:
        """The corrections of this signal. Those of a namesake wait in `earlier/` until its results are back."""
        if not self.path.exists() and not self._waiting.is_dir():
            return ()
        with alone_in(self.folder):
            return self._read()

    def change(self, changed: Callable[[Corrections], Corrections]) -> Corrections:
        """Replace the corrections by a function of them. When this returns, they are on the disk."""
        require_writable(self.folder).mkdir(parents=True, exist_ok=True)
        with alone_in(self.folder):
            now = changed(before := self._read())
            if list(map(vars, now)) != list(map(vars, before)) or not all(one.signal for one in before):
                table = as_table(now, self.signal())
                # As text, since a table's seven digits would move a beat of the second day.
                exact = {name: table[name].map(repr).replace("nan", "") for name in (TIME, END)}
                write_csv(self.path, table.assign(**exact))
        return now

    @property
    def _waiting(self) -> Path:
        return self.folder / EARLIER / "corrections"

    def _read(self) -> Corrections:
        found = read_corrections(self.path) if self.path.exists() else ()
        signals = {one.signal for one in found} - {""}
        try:
            if signals and self.signal() not in signals:
                self._set_aside("".join(filter(lambda letter: letter.isalnum() or letter == "-", min(signals)))[:16])
                found = ()
            if not found and self._waiting.is_dir() and (own := self._waiting_for(self.signal())).is_file():
                found = read_corrections(own.replace(self.path))
        except OSError as error:
            raise EcgjaxError(f"cannot move {error.filename}: {error.strerror}.") from error
        require_signal(found, self.signal)
        return found

    def _set_aside(self, signal: str) -> None:
        self._waiting.mkdir(parents=True, exist_ok=True)
        names = (self._waiting_for(signal + f"-{number}" * (number > 1)) for number in count(1))
        target = self.path.rename(next(path for path in names if not path.exists()))
        log.warning("%s was made for another signal, and is not applied. It was moved to %s.", self.path, target)

    def _waiting_for(self, signal: str) -> Path:
        return self._waiting / f"{self.stem}.{signal}.csv"
