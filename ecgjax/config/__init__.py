"""Settings: what a config may hold, and how one is read. Nothing here imports JAX."""

from ecgjax.config.data import DataSettings
from ecgjax.config.reading import ConfigSource, Overrides, load_config, shipped_configs, to_toml
from ecgjax.config.schema import AnalysisSettings, AugmentSettings, Config, TrainSettings

__all__ = [
    "AnalysisSettings",
    "AugmentSettings",
    "Config",
    "ConfigSource",
    "DataSettings",
    "Overrides",
    "TrainSettings",
    "load_config",
    "shipped_configs",
    "to_toml",
]
