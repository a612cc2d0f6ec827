"""Check that the keys of a config fit together, by what its sources, its cut and its model say of themselves."""

import json
from collections.abc import Collection

from ecgjax.config.schema import Config
from ecgjax.config.unused import is_changed
from ecgjax.errors import EcgjaxError, listing
from ecgjax.examples.cuts import cut_named, cut_names
from ecgjax.settings import DataSettings
from ecgjax.settings.data import PART_KEYS
from ecgjax.settings.remedies import STRAIGHT_QUOTES, has_curly_quotes
from ecgjax.sources import SOURCES, each_source, source_of, target_names
from ecgjax.sources.label_sets import LabelSet
from ecgjax.sources.positions import SIGNAL_TARGETS, WAVES


def check_config(config: Config) -> None:
    data = config.data
    keys = {"data": data.name} | {f"data.sources.{name}": source.name for name, source in data.sources.items()}
    for key, name in keys.items():
        if name not in SOURCES:
            raise EcgjaxError(not_a_choice(f"{key}.name", name, SOURCES))
    if data.cut not in cut_names():
        raise EcgjaxError(not_a_choice("data.cut", data.cut, cut_names()))
    _check_several_sources(data)
    _check_targets(data)
    for key, settings in zip(keys, each_source(data).values(), strict=True):
        _check_source(key, settings)
    if (needed := config.model.needs_cut()) not in (None, data.cut):
        raise EcgjaxError(f'model.name = "{config.model.name}" needs data.cut = "{needed}".')
    if config.augment.variants and not (data.split == "patient" and cut_named(data.cut).takes_altered_copies):
        cuts = " or ".join(f'"{name}"' for name in cut_names() if cut_named(name).takes_altered_copies)
        raise EcgjaxError(
            f'augment.variants copies whole records, so it needs data.split = "patient" and data.cut = {cuts}.'
        )
    if config.augment.variants and (data.sources or len(target_names(data)) > 1):
        raise EcgjaxError("augment.variants takes one source and one target.")
    for name in config.train.target_weights.keys() - target_names(data):
        raise EcgjaxError(not_a_choice("a name in train.target_weights", name, target_names(data)))
    if config.augment.altered_hours:
        _check_reads_raw_signal("augment.altered_hours", data, SIGNAL_TARGETS, (WAVES.name,))
    if config.second_stage:
        _check_reads_raw_signal("second_stage", data, SIGNAL_TARGETS)
    if config.second_stage and not data.validation_fraction:
        raise EcgjaxError("second_stage is calibrated on the validation part, so data.validation_fraction cannot be 0.")


def not_a_choice(key: str, value: object, choices: Collection[str]) -> str:
    if has_curly_quotes(str(value)):
        return f"{key} cannot be {str(value)[:60]}. {STRAIGHT_QUOTES}"
    return f"{key} must be one of {listing(choices, 99)}, not {repr(value)[:60]}."


def _check_reads_raw_signal(key: str, data: DataSettings, *targets: tuple[str, ...]) -> None:
    """The run must learn one of these sets of `targets` from whole records."""
    cuts = " or ".join(f'"{name}"' for name in cut_names() if cut_named(name).takes_altered_recordings)
    needs = {
        f"data.cut = {cuts}": cut_named(data.cut).takes_altered_recordings,
        f"data.targets = {' or '.join(map(json.dumps, targets))}": tuple(target_names(data)) in targets,
        'data.split = "patient"': data.split == "patient",
        "a data.fs of 100 or more": (data.fs or 0) >= 100,
    }
    if missing := [need for need, met in needs.items() if not met]:
        raise EcgjaxError(f"{key} needs {', and '.join(missing)}.")


def _check_several_sources(data: DataSettings) -> None:
    if data.name in data.sources:
        raise EcgjaxError(f"data.sources.{data.name} is called like the first source. Give the section another name.")
    sources = each_source(data).values()
    if data.sources and any(source_of(settings).is_table for settings in sources):
        raise EcgjaxError("data.sources joins sets of records. A table of examples cannot be among them.")
    shares = [settings.share for settings in sources if settings.share]
    if sum(shares) >= 1 if len(shares) < len(sources) else abs(sum(shares) - 1) > 0.011:
        raise EcgjaxError("data.share: the shares of all sources must add up to 1. Those without one get the rest.")


def _check_targets(data: DataSettings) -> None:
    if data.labels and data.targets and not source_of(data).own_labels:
        raise EcgjaxError("data.labels names one target, and data.targets several. Remove one of the keys.")
    wanted, key = target_names(data), "data.targets" if data.targets else "data.labels"
    given = {name: source_of(settings).offers(settings) for name, settings in each_source(data).items()}
    offered = list(dict.fromkeys(target for targets in given.values() for target in targets))
    for target in wanted:
        if target not in offered:
            raise EcgjaxError(f"{key}: {listing(given)} has no {target!r}. Choose from {listing(offered)}.")
    for name, targets in given.items():
        if not set(targets) & set(wanted):
            raise EcgjaxError(
                f"{name} has none of the targets {listing(wanted)}, only {listing(targets)}. Set data.targets."
            )


def _check_source(key: str, data: DataSettings) -> None:
    source, cut = source_of(data), cut_named(data.cut)
    if source.cuts and data.cut not in source.cuts:
        raise EcgjaxError(f'{key}.name = "{data.name}" needs data.cut = "{source.cuts[0]}".')
    if cut.needs_annotations and not source.has_beats and not (source.is_table and not cut.extra_channels):
        raise EcgjaxError(f'data.cut = "{data.cut}" needs records with annotated beats, which {data.name} has not.')
    for label_set in source.label_sets:
        if label_set.name in target_names(data):
            _check_label_set(label_set, data)
    if cut.one_lead and len(data.leads) > 1:
        raise EcgjaxError(f'data.cut = "{data.cut}" takes one lead; name one in {key}.leads.')
    if not source.is_table and data.window is None:
        raise EcgjaxError("data.window is missing. Give the length of an example in samples.")
    for name in PART_KEYS:
        if getattr(data, name) and data.split != "patient":
            raise EcgjaxError(f'{key}.{name} needs data.split = "patient".')
    for name in {name for other in SOURCES.values() for name in other.own_keys} - set(source.own_keys):
        if is_changed(data, name):
            owners = " or ".join(f'"{owner}"' for owner, other in SOURCES.items() if name in other.own_keys)
            raise EcgjaxError(f"{key}.{name} needs {key}.name = {owners}.")


def _check_label_set(label_set: LabelSet, data: DataSettings) -> None:
    fitting = [name for name in cut_names() if label_set.scope in ("record", cut_named(name).unit)]
    if data.cut not in fitting:
        cuts = " or ".join(f'"{name}"' for name in fitting)
        usable = [other.name for other in source_of(data).label_sets if other.scope == cut_named(data.cut).unit]
        instead = f' With "{data.cut}", set data.labels to {" or ".join(usable)}.' if usable else ""
        raise EcgjaxError(f'the labels "{label_set.name}" need data.cut = {cuts}.{instead}')
