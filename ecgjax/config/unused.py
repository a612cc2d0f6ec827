"""Settings that a run would pass over. Stored runs may hold them, so only a new run is checked."""

from ecgjax.config.schema import Config
from ecgjax.errors import EcgjaxError
from ecgjax.examples.altered.splices import can_be_spliced
from ecgjax.settings import DataSettings
from ecgjax.settings.remedies import NAME_THE_KIND
from ecgjax.sources import each_source, source_of
from ecgjax.terminal import log


def refuse_unused(config: Config) -> None:
    """Refuse a setting whose neglect would change what is trained or scored. Warn of a harmless one."""
    for data in each_source(config.data).values():
        source = source_of(data)
        if data.path and not source.has_files:
            raise EcgjaxError(f"{data.path} would be ignored, since the config simulates its data. {NAME_THE_KIND}")
        if data.patients and "patients" in source.ignored_keys:
            raise EcgjaxError(
                f"data.patients would be ignored: the {data.name} data names its patients in a column. Remove the key."
            )
        for key in source.ignored_keys:
            if key != "patients" and is_changed(data, key):
                log.warning("data.%s has no effect on the %s data.", key, data.name)
    if config.train.freeze and not config.train.start_from:
        log.warning("train.freeze without train.start_from keeps those layers at their random start.")
    if config.augment.premature and not config.augment.variants:
        log.warning("augment.premature has no effect without augment.variants.")
    if config.augment.early_beats and not config.augment.splices:
        log.warning("augment.early_beats has no effect without augment.splices.")
    if config.augment.splices and not can_be_spliced(config.data):
        log.warning(
            'augment.splices has no effect: it needs one source, with the labels "segment-3". '
            "To train for as many steps without it, set train.epochs=%d.",
            config.train.epochs * (1 + config.augment.splices),
        )
    if config.train.sampling == "balanced" and any(data.share for data in each_source(config.data).values()):
        log.warning("train.sampling has no effect where data.share divides an epoch.")


def is_changed(data: DataSettings, key: str) -> bool:
    """Whether a key of `[data]` differs from its default."""
    return getattr(data, key) != DataSettings.model_fields[key].default
