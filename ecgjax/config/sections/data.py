"""The `[data]` section: where examples come from, how they are windowed, and how they are split."""

from typing import Annotated, Literal

from pydantic import Field

from ecgjax.config.sections.section import Choice, Count, Fraction, Name, Names, Section, Size, Whole

Task = Literal["classification", "regression"]
# The keys that put records into a split.
SPLIT_KEYS = ("test_records", "validation_records")


class DatasetSettings(Section):
    """The keys that belong to one data set: those of `[data]` for the first, and `[data.sources.NAME]` for others."""

    name: Choice
    path: str | None = None
    records: Names = ()
    test_records: Names = ()
    validation_records: Names = ()
    patients: dict[str, str] = Field(default_factory=dict)
    leads: Names = ()
    fallback_leads: Names = ()
    labels: Choice | None = None
    share: Annotated[Fraction, Field(gt=0)] | None = None
    annotator: Annotated[str, Field(pattern=r"^\w+$")] = "atr"
    label_file: str = "labels.csv"
    label_column: Name | None = None
    label_columns: Names = ()
    empty_labels: Literal["none", "unknown"] | None = None
    patient_column: Name | None = None
    sample_columns: Names = ()
    sheet: Name | None = None
    simulated_patients: Size = 16
    simulated_seconds: Annotated[Size, Field(ge=10)] = 120


class DataSettings(DatasetSettings):
    targets: Names = ()
    task: Task | dict[Choice, Task] | None = None
    covariates: Names = ()
    fs: Annotated[float, Field(strict=True, ge=20, le=20_000)] | None = None
    cut: Choice = "beat"
    window: Annotated[Count, Field(ge=8, le=1_000_000)] | None = None
    standardize: bool = True
    optional_leads: bool = False
    split: Literal["beat", "patient"] = "beat"
    split_seed: Whole | None = None
    test_fraction: Annotated[Fraction, Field(gt=0)] = 0.1
    validation_fraction: Fraction = 0.1
    train_fraction: Annotated[float, Field(strict=True, gt=0, le=1)] = 1.0
    sources: dict[Annotated[str, Field(pattern=r"^[\w-]+$")], DatasetSettings] = Field(default_factory=dict)

    def task_of(self, target: str) -> Task | None:
        """The task that the config states for a target: in a table by its name, or else in one word for all."""
        return self.task.get(target) if isinstance(self.task, dict) else self.task
