"""Settings that a run would pass over. Stored runs may hold them, so only a new run is checked."""

from ecgjax.config.data import DataSettings
from ecgjax.config.schema import Config
from ecgjax.errors import EcgjaxError
from ecgjax.terminal import log

NAME_THE_KIND = (
    "Say what it is: --set data.name=table for a table of examples, or --set data.name=wfdb for annotated records."
)


def refuse_unused(config: Config) -> None:
    """Refuse a setting whose neglect would change what is trained or scored. Warn of a harmless one."""
    data = config.data
    if data.path and data.name == "simulated":
        raise EcgjaxError(f"{data.path} would be ignored, since the config simulates its data. {NAME_THE_KIND}")
    if data.patients and (data.is_table or data.name == "ptbxl"):
        raise EcgjaxError(
            f"data.patients would be ignored: the {data.name} data names its patients in a column. Remove the key."
        )
    if data.fallback_leads and data.is_table:
        log.warning("data.fallback_leads has no effect on a table.")
    if _is_changed(data, "annotator") and data.name not in ("mitdb", "wfdb"):
        log.warning("data.annotator has no effect on the %s data.", data.name)
    if config.augment.premature and not config.augment.variants:
        log.warning("augment.premature has no effect without augment.variants.")


def _is_changed(data: DataSettings, key: str) -> bool:
    return getattr(data, key) != DataSettings.model_fields[key].default
