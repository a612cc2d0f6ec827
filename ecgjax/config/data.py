"""The `[data]` section: where examples come from, how they are cut, and how they are split."""

from typing import Annotated, Literal, Self

from pydantic import Field, StringConstraints, model_validator

from ecgjax.config.section import Count, Fraction, Name, Names, Section, Size

_BEAT_LABELS = ("aami", "mitdb-16", "mitdb-5", "symbols", "segment-3")
# The label sets of each source; the first is its default.
_LABELS = {
    "simulated": _BEAT_LABELS,
    "mitdb": _BEAT_LABELS,
    "wfdb": _BEAT_LABELS,
    "ptbdb": ("infarction",),
    "ptbxl": ("superclass", "superclasses", "mi-norm", "mi-rest"),
}
_TABLE_KEYS = ("label_column", "patient_column", "sample_columns", "sheet")


class DataSettings(Section):
    name: Literal["simulated", "mitdb", "wfdb", "ptbdb", "ptbxl", "ptb-beats", "mitdb-beats", "falls", "table"]
    path: str | None = None
    records: Names = ()
    annotator: Annotated[str, Field(pattern=r"^\w+$")] = "atr"
    patients: dict[str, str] = Field(default_factory=dict)
    leads: Names = ()
    fallback_leads: Names = ()
    fs: Annotated[float, Field(strict=True, ge=20, le=20_000)] | None = None
    labels: Annotated[str, StringConstraints(to_lower=True)] | None = None
    cut: Literal["beat", "padded-beat", "beat-in-context", "segment"] = "beat"
    window: Annotated[Count, Field(ge=8, le=1_000_000)] | None = None
    standardize: bool = True
    split: Literal["beat", "patient"] = "beat"
    test_fraction: Annotated[Fraction, Field(gt=0)] = 0.1
    validation_fraction: Fraction = 0.1
    test_records: Names = ()
    label_column: Name | None = None
    patient_column: Name | None = None
    sample_columns: Names = ()
    sheet: Name | None = None
    simulated_patients: Size = 16
    simulated_seconds: Annotated[Size, Field(ge=10)] = 120

    @property
    def label_set(self) -> str:
        return self.labels or _LABELS.get(self.name, ("given",))[0]

    @property
    def has_beat_annotations(self) -> bool:
        return self.label_set in _BEAT_LABELS

    @property
    def is_table(self) -> bool:
        """Whether the examples come ready cut, one to a row, rather than from recordings."""
        return self.name not in _LABELS

    @model_validator(mode="after")
    def _keys_fit_together(self) -> Self:
        choices = _LABELS.get(self.name, ("given",))
        if self.label_set not in choices:
            raise ValueError(f"data.labels: {self.name} has no {self.labels!r}. Choose from {', '.join(choices)}")
        if self.has_beat_annotations and (self.cut == "segment") != (self.label_set == "segment-3"):
            raise ValueError('data.cut = "segment" and data.labels = "segment-3" go together; set both')
        cuts = {"ptbxl": "segment", "falls": "segment"} | dict.fromkeys(
            ("ptbdb", "ptb-beats", "mitdb-beats"), "padded-beat"
        )
        if cuts.get(self.name, self.cut) != self.cut:
            raise ValueError(f'data.name = "{self.name}" needs data.cut = "{cuts[self.name]}"')
        if self.cut == "beat-in-context" and not self.has_beat_annotations:
            raise ValueError('data.cut = "beat-in-context" needs annotated records')
        if self.cut in ("padded-beat", "beat-in-context") and len(self.leads) > 1:
            raise ValueError(f'data.cut = "{self.cut}" takes one lead; name one in data.leads')
        if not self.is_table and self.window is None:
            raise ValueError("data.window is missing. Give the length of an example in samples")
        if self.test_records and self.split != "patient":
            raise ValueError('data.test_records needs data.split = "patient"')
        for key in _TABLE_KEYS:
            if getattr(self, key) not in (None, ()) and self.name != "table":
                raise ValueError(f'data.{key} needs data.name = "table"')
        return self
