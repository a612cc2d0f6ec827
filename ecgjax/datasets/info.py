"""What a data set says about itself. Each file of a data set has one `DatasetInfo`."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from ecgjax.config.sections import DataSettings
from ecgjax.datasets.annotated_folder import AnnotatedFile
from ecgjax.datasets.labelled_record import LabelSet, Unread
from ecgjax.datasets.location import NothingThere, find, not_found
from ecgjax.datasets.tables.rows import Rows
from ecgjax.errors import option
from ecgjax.targets import MEDIAN_BEAT

# The target of a data set whose classes are in the user's own table.
GIVEN = "given"


class Download(NamedTuple):
    """A data set's folder on PhysioNet, and a pattern for the files in it that are needed.

    `sums` are the files that may list their SHA-256 sums, each with names relative to its own folder.
    """

    folder: str
    files: str
    sums: tuple[str, ...] = ("SHA256SUMS.txt",)


@dataclass(frozen=True, eq=False)
class DatasetInfo:
    """A data set has `records`, which are cut into examples, or else `rows`, which are examples already.

    Each function takes the data set's folder or file, and its settings.
    """

    # By name. Where records are many, each must hold only what it needs itself, since it is sent to a worker.
    records: Callable[[Path, DataSettings], dict[str, Unread]] | None = None
    rows: Callable[[Path, DataSettings], list[Rows]] | None = None
    # The name of every record, also of those that `data.records` leaves out.
    record_names: Callable[[Path, DataSettings], Iterable[str]] = lambda path, data: ()
    # Where each record's signal and beat annotations lie, if they are not WFDB records with their annotations beside.
    annotated_files: Callable[[Path, DataSettings], dict[str, AnnotatedFile]] | None = None
    # The files that the records are read from. With this, they are read once, into a memory-mapped cache.
    files: Callable[[Path, DataSettings], Iterable[Path | str]] | None = None

    # The first is the default.
    label_sets: tuple[LabelSet, ...] = ()
    # In their place: read the classes from the user's table.
    own_labels: Callable[[Path, DataSettings], list[LabelSet]] | None = None

    credit: str = ""
    download: Download | None = None
    # For data that cannot be downloaded: the start of a sentence, which the option for its path ends.
    how_to_get: str = ""
    has_files: bool = True

    # Values for keys of `[data]` that a config leaves out.
    defaults: dict[str, Any] = field(default_factory=dict)
    # The only windowings that suit it, if not all do.
    windowings: tuple[str, ...] = ()
    # Keys that are an error with any other data set, and keys that have no effect with this one.
    own_keys: tuple[str, ...] = ()
    ignored_keys: tuple[str, ...] = ()
    # Whether a model of one lead may take any ECG channel from a record that lacks its own.
    any_lead: bool = False
    # Whether its records never have a second lead, so that none need be looked for.
    one_lead: bool = False
    # Whether a config that names no leads gets all that the records share, rather than the first.
    all_leads: bool = False
    # The data set that reads other data of the same kind, if it is not this one.
    stand_in: str | None = None

    @property
    def is_table(self) -> bool:
        return self.rows is not None

    @property
    def is_public(self) -> bool:
        """Whether its records and columns are known, as those of a user's own data are not."""
        return bool(self.credit) or not self.has_files

    @property
    def has_beats(self) -> bool:
        return any(label_set.scope == "beat" for label_set in self.label_sets)

    def offers(self, data: DataSettings) -> list[str]:
        """The names of the targets that it labels. A user's own table may have a column for any of the run's."""
        if self.own_labels:
            return [data.labels] if data.labels else [name.lower() for name in data.targets] or [GIVEN]
        return ([label_set.name for label_set in self.label_sets] or [GIVEN]) + [MEDIAN_BEAT]

    @contextmanager
    def opened(self, data: DataSettings) -> Iterator[Path]:
        """Find the data set's folder or file. If the data is not there, the error says where to get it."""
        by_hand = f"{self.how_to_get} with {option('data')}"
        remedy = f"Fetch it with: ecgjax download {data.name}" if self.download else by_hand
        path = find(data) if self.has_files else Path()
        if path is None:
            raise not_found(data, [], remedy)
        try:
            yield path
        except NothingThere as error:
            raise not_found(data, list(error.places), remedy) from None

    def place_name(self, data: DataSettings) -> str:
        """Where the data lies, as results name it."""
        with self.opened(data) as path:
            return str(path.resolve()) if self.has_files else data.name
