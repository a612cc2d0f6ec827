"""The sections of a config, each checked on its own. `ecgjax.config` joins them. Nothing here imports JAX."""

from ecgjax.settings.analysis import AnalysisSettings
from ecgjax.settings.data import DataSettings
from ecgjax.settings.training import AugmentSettings, SecondStageSettings, TrainSettings

__all__ = ["AnalysisSettings", "AugmentSettings", "DataSettings", "SecondStageSettings", "TrainSettings"]
