"""A whole config."""

from pydantic import SerializeAsAny

from ecgjax.settings import AnalysisSettings, AugmentSettings, DataSettings, SecondStageSettings, TrainSettings
from ecgjax.settings.models import ModelSettings
from ecgjax.settings.section import Section, Whole


class Config(Section):
    seed: Whole = 0
    data: DataSettings
    model: SerializeAsAny[ModelSettings]
    train: TrainSettings = TrainSettings()
    augment: AugmentSettings = AugmentSettings()
    second_stage: SecondStageSettings | None = None
    analysis: AnalysisSettings = AnalysisSettings()
