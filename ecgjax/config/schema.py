"""A whole config, and its sections for training, augmentation and analysis."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from ecgjax.config.data import DataSettings
from ecgjax.config.models import MODELS, ModelSettings
from ecgjax.config.section import Amount, Count, Fraction, Positive, Section, Size, Whole, spelt_as_choice

Width = Annotated[Size, Field(ge=2)]


class TrainSettings(Section):
    epochs: Count = 10
    batch_size: Count = 128
    learning_rate: Positive = 1e-3
    schedule: Literal["cosine", "constant"] = "cosine"
    warmup: Fraction = 0.05
    weight_decay: Amount = 0.0
    clip_norm: Amount = 1.0
    label_smoothing: Fraction = 0.0
    class_weights: Literal["none", "sqrt", "balanced"] | dict[str, Positive] = "none"
    select: Literal["loss", "accuracy", "macro_f1", "macro_auc"] = "accuracy"


class AugmentSettings(Section):
    shift: Annotated[Amount, Field(le=1)] = 0.0
    roll: bool = False
    drop_leads: Fraction = 0.0
    gain: Fraction = 0.0
    noise: Amount = 0.0
    flip: Fraction = 0.0
    variants: Annotated[Whole, Field(le=100)] = 0
    premature: Fraction = 0.0


class AnalysisSettings(Section):
    window: Width = 8
    examples: Count = 1024
    controls: Annotated[Size, Field(ge=19)] = 19
    widths: tuple[Width, ...] = (4, 16, 32)
    lags: tuple[Annotated[int, Field(strict=True, ge=-8192, le=8192)], ...] = (-8, -4, -2, -1, 1, 2, 4, 8)
    bootstrap: Annotated[Size, Field(ge=20)] = 200
    probe_examples: Count = 2048
    ablation_examples: Count = 384
    attribution_examples: Count = 96
    attribution_steps: Size = 64


class Config(Section):
    seed: Whole = 0
    data: DataSettings
    model: ModelSettings
    train: TrainSettings = TrainSettings()
    augment: AugmentSettings = AugmentSettings()
    analysis: AnalysisSettings = AnalysisSettings()

    @field_validator("model", mode="before")
    @classmethod
    def _model_name_in_any_case(cls, model: Any) -> Any:
        if isinstance(model, dict) and "name" in model:
            return model | {"name": spelt_as_choice(model["name"], MODELS)}
        return model

    @model_validator(mode="after")
    def _sections_fit_together(self) -> Self:
        if self.model.name == "rhythm-cnn" and self.data.cut != "beat-in-context":
            raise ValueError('model.name = "rhythm-cnn" needs data.cut = "beat-in-context"')
        if self.augment.variants and (self.data.split, self.data.cut) != ("patient", "beat-in-context"):
            raise ValueError(
                'augment.variants copies whole records, so it needs data.split = "patient" '
                'and data.cut = "beat-in-context"'
            )
        return self
