"""The `[train]`, `[augment]` and `[second_stage]` sections."""

from typing import Annotated, Literal

from pydantic import Field

from ecgjax.config.sections.section import Amount, Choice, Count, Fraction, Names, Positive, Section, Size, Whole

# Cross-entropy for classes, and the Huber loss for regression.
DEFAULT_LOSS = "default"
LOWER_IS_BETTER = ("loss", "mae")


class TrainSettings(Section):
    epochs: Count = 10
    batch_size: Count = 128
    optimizer: Literal["adamw", "muon"] = "adamw"
    learning_rate: Positive = 1e-3
    schedule: Literal["cosine", "constant"] = "cosine"
    warmup: Fraction = 0.05
    weight_decay: Amount = 0.0
    clip_norm: Amount = 1.0
    loss: Choice = DEFAULT_LOSS
    label_smoothing: Fraction = 0.0
    averaging: Fraction = 0.0
    sampling: Literal["natural", "balanced"] = "natural"
    class_weights: Literal["none", "sqrt", "balanced"] | dict[str, Positive] = "none"
    target_weights: dict[str, Positive] = Field(default_factory=dict)
    select: Literal["loss", "accuracy", "macro_f1", "macro_auc", "mae", "last"] = "accuracy"
    start_from: str | None = None
    freeze: Names = ()

    def selected_by(self, regression: bool) -> str:
        """The validation score that picks the epoch. In regression, the loss stands in for a score of classes."""
        return "loss" if regression and self.select not in ("mae", "last") else self.select


class AugmentSettings(Section):
    shift: Annotated[Amount, Field(le=1)] = 0.0
    roll: bool = False
    drop_leads: Fraction = 0.0
    lead_subsets: Fraction = 0.0
    layouts: Fraction = 0.0
    electrodes: Fraction = 0.0
    gain: Fraction = 0.0
    noise: Amount = 0.0
    flip: Fraction = 0.0
    custom: Names = ()
    splices: Annotated[Whole, Field(le=100)] = 0
    early_beats: bool = False
    variants: Annotated[Whole, Field(le=100)] = 0
    premature: Fraction = 0.0
    altered_hours: Annotated[Amount, Field(le=10_000)] = 0.0
    recorded_noise: bool = True


class SecondStageSettings(Section):
    altered_hours: Annotated[Amount, Field(le=10_000)] = 0.0
    filters: Size = 48
    epochs: Count = 6
    batch_size: Count = 32
    learning_rate: Positive = 3e-3
    weight_decay: Amount = 0.1
