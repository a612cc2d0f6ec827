"""Read a config, and check it against the sources, cuts and models that it names. Nothing here imports JAX."""

from ecgjax.config.reading import ConfigSource, Overrides, load_config, shipped_configs, stored_config, to_toml
from ecgjax.config.schema import Config

__all__ = ["Config", "ConfigSource", "Overrides", "load_config", "shipped_configs", "stored_config", "to_toml"]
