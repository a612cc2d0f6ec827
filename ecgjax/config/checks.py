"""Check that the keys of a config suit its data sets, its windowing and its model, and that each has an effect."""

import json
from collections.abc import Collection

from ecgjax.augment.splices import can_be_spliced
from ecgjax.config.mistakes import STRAIGHT_QUOTES, has_curly_quotes
from ecgjax.config.sections import Config, DataSettings
from ecgjax.config.sections.data import SPLIT_KEYS
from ecgjax.config.sections.training import DEFAULT_LOSS
from ecgjax.data.auxiliary import ELECTRODES
from ecgjax.data.windowing import windowing_named, windowing_names
from ecgjax.datasets import DATASETS, dataset_info, each_dataset, target_names
from ecgjax.datasets.dense_labels import BEATS, SIGNAL_TARGETS, WAVES
from ecgjax.datasets.labelled_record import LabelSet
from ecgjax.errors import EcgjaxError, how_to_name_the_data_set, listing
from ecgjax.io.leads import TWELVE_LEADS, canonical
from ecgjax.terminal import log


def check_config(config: Config) -> None:
    data = config.data
    keys = {"data": data.name} | {f"data.sources.{name}": info.name for name, info in data.sources.items()}
    for key, name in keys.items():
        if name not in DATASETS:
            raise EcgjaxError(not_a_choice(f"{key}.name", name, DATASETS))
    if data.cut not in windowing_names():
        raise EcgjaxError(not_a_choice("data.cut", data.cut, windowing_names()))
    _check_several_datasets(data)
    _check_targets(data)
    for key, settings in zip(keys, each_dataset(data).values(), strict=True):
        _check_dataset(key, settings)
    if (needed := config.model.needs_windowing()) not in (None, data.cut):
        raise EcgjaxError(f'model.name = "{config.model.name}" needs data.cut = "{needed}".')
    if config.augment.variants and not (data.split == "patient" and windowing_named(data.cut).takes_variants):
        windowings = " or ".join(f'"{name}"' for name in windowing_names() if windowing_named(name).takes_variants)
        raise EcgjaxError(
            f'augment.variants copies whole records, so it needs data.split = "patient" and data.cut = {windowings}.'
        )
    if config.augment.variants and (data.sources or len(target_names(data)) > 1):
        raise EcgjaxError("augment.variants takes one data set and one target.")
    learned = [*target_names(data), *[ELECTRODES.name] * bool(config.augment.electrodes)]
    for name in config.train.target_weights.keys() - learned:
        raise EcgjaxError(not_a_choice("a name in train.target_weights", name, learned))
    has_twelve = list(map(canonical, data.leads)) == list(map(canonical, TWELVE_LEADS))
    for key in ("electrodes", "layouts"):
        if getattr(config.augment, key) and not (has_twelve and data.optional_leads and not data.standardize):
            raise EcgjaxError(
                f"augment.{key} needs data.leads to be {listing(TWELVE_LEADS, 12)}, data.optional_leads = true and "
                "data.standardize = false. Set it to 0."
            )
    if config.train.label_smoothing and config.train.loss != DEFAULT_LOSS:
        raise EcgjaxError("train.label_smoothing is for the default loss. Set it to 0, and smooth in your own loss.")
    if config.augment.altered_hours:
        _check_reads_raw_signal("augment.altered_hours", data, SIGNAL_TARGETS, (WAVES.name,))
    if config.second_stage:
        _check_reads_raw_signal("second_stage", data, SIGNAL_TARGETS)
    for name in data.task.keys() - target_names(data) if isinstance(data.task, dict) else ():
        raise EcgjaxError(not_a_choice("a name in data.task", name, target_names(data)))
    augment = config.augment
    if data.covariates and (augment.variants or augment.splices or augment.altered_hours or config.second_stage):
        raise EcgjaxError("data.covariates cannot go with second_stage, or augment.variants, splices or altered_hours.")
    if data.optional_leads and len(data.leads) < 2:
        raise EcgjaxError("data.optional_leads needs data.leads, with all the leads that the model is to take.")
    if config.second_stage and not data.validation_fraction:
        raise EcgjaxError(
            "second_stage is calibrated on the validation split, so data.validation_fraction cannot be 0."
        )


def not_a_choice(key: str, value: object, choices: Collection[str]) -> str:
    if has_curly_quotes(str(value)):
        return f"{key} cannot be {str(value)[:60]}. {STRAIGHT_QUOTES}"
    return f"{key} must be one of {listing(choices, 99)}, not {repr(value)[:60]}."


def _check_reads_raw_signal(key: str, data: DataSettings, *targets: tuple[str, ...]) -> None:
    """The run must learn one of these sets of `targets` from whole records."""
    windowings = " or ".join(f'"{name}"' for name in windowing_names() if windowing_named(name).takes_augmented_hours)
    needs = {
        f"data.cut = {windowings}": windowing_named(data.cut).takes_augmented_hours,
        f"data.targets = {' or '.join(map(json.dumps, targets))}": tuple(target_names(data)) in targets,
        'data.split = "patient"': data.split == "patient",
        "a data.fs of 100 or more": (data.fs or 0) >= 100,
    }
    if missing := [need for need, met in needs.items() if not met]:
        raise EcgjaxError(f"{key} needs {', and '.join(missing)}.")


def _check_several_datasets(data: DataSettings) -> None:
    if data.name in data.sources:
        raise EcgjaxError(f"data.sources.{data.name} is called like the first data set. Give the section another name.")
    data_sets = each_dataset(data).values()
    if data.sources and any(dataset_info(settings).is_table for settings in data_sets):
        raise EcgjaxError("data.sources joins sets of records. A table of examples cannot be among them.")
    shares = [settings.share for settings in data_sets if settings.share]
    if sum(shares) >= 1 if len(shares) < len(data_sets) else abs(sum(shares) - 1) > 0.011:
        raise EcgjaxError("data.share: the shares of all data sets must add up to 1. Those without one get the rest.")


def _check_targets(data: DataSettings) -> None:
    if data.labels and data.targets and not dataset_info(data).own_labels:
        raise EcgjaxError("data.labels names one target, and data.targets several. Remove one of the keys.")
    wanted, key = target_names(data), "data.targets" if data.targets else "data.labels"
    given = {name: dataset_info(settings).offers(settings) for name, settings in each_dataset(data).items()}
    offered = list(dict.fromkeys(target for targets in given.values() for target in targets))
    for target in wanted:
        # A detector learns noise from its augmented excerpts, also where no data set marks any.
        if target not in offered and not (wanted == SIGNAL_TARGETS and BEATS.name in offered):
            raise EcgjaxError(f"{key}: {listing(given)} has no {target!r}. Choose from {listing(offered)}.")
    for name, targets in given.items():
        if not set(targets) & set(wanted):
            raise EcgjaxError(
                f"{name} has none of the targets {listing(wanted)}, only {listing(targets)}. Set data.targets."
            )


def _check_dataset(key: str, data: DataSettings) -> None:
    info, windowing = dataset_info(data), windowing_named(data.cut)
    if info.windowings and data.cut not in info.windowings:
        raise EcgjaxError(f'{key}.name = "{data.name}" needs data.cut = "{info.windowings[0]}".')
    if windowing.needs_annotations and not info.has_beats and not (info.is_table and not windowing.extra_channels):
        raise EcgjaxError(f'data.cut = "{data.cut}" needs records with annotated beats, which {data.name} has not.')
    for label_set in info.label_sets:
        if label_set.name in target_names(data):
            _check_label_set(label_set, data)
    if windowing.one_lead and len(data.leads) > 1:
        raise EcgjaxError(f'data.cut = "{data.cut}" takes one lead; name one in {key}.leads.')
    if not info.is_table and data.window is None:
        raise EcgjaxError("data.window is missing. Give the length of an example in samples.")
    for name in SPLIT_KEYS:
        if getattr(data, name) and data.split != "patient":
            raise EcgjaxError(f'{key}.{name} needs data.split = "patient".')
    for name in {name for other in DATASETS.values() for name in other.own_keys} - set(info.own_keys):
        if is_changed(data, name):
            owners = " or ".join(f'"{owner}"' for owner, other in DATASETS.items() if name in other.own_keys)
            raise EcgjaxError(f"{key}.{name} needs {key}.name = {owners}.")


def _check_label_set(label_set: LabelSet, data: DataSettings) -> None:
    fitting = [name for name in windowing_names() if label_set.scope in ("record", windowing_named(name).unit)]
    if data.cut not in fitting:
        windowings = " or ".join(f'"{name}"' for name in fitting)
        usable = [
            other.name for other in dataset_info(data).label_sets if other.scope == windowing_named(data.cut).unit
        ]
        instead = f' With "{data.cut}", set data.labels to {" or ".join(usable)}.' if usable else ""
        raise EcgjaxError(f'the labels "{label_set.name}" need data.cut = {windowings}.{instead}')


def refuse_unused(config: Config) -> None:
    """Refuse a setting whose neglect would change what is trained or scored. Warn of a harmless one."""
    for data in each_dataset(config.data).values():
        info = dataset_info(data)
        if data.path and not info.has_files:
            raise EcgjaxError(
                f"{data.path} would be ignored, since the config simulates its data. {how_to_name_the_data_set()}"
            )
        if data.patients and "patients" in info.ignored_keys:
            raise EcgjaxError(
                f"data.patients would be ignored: the {data.name} data names its patients in a column. Remove the key."
            )
        for key in info.ignored_keys:
            if key != "patients" and is_changed(data, key):
                log.warning("data.%s has no effect on the %s data.", key, data.name)
    if config.train.freeze and not config.train.start_from:
        log.warning("train.freeze without train.start_from keeps those layers at their random start.")
    if config.augment.lead_subsets and not config.data.optional_leads:
        log.warning("Without data.optional_leads, the run will refuse a recording that lacks one of its leads.")
    if config.augment.premature and not config.augment.variants:
        log.warning("augment.premature has no effect without augment.variants.")
    if config.augment.early_beats and not config.augment.splices:
        log.warning("augment.early_beats has no effect without augment.splices.")
    if config.augment.splices and not can_be_spliced(config.data):
        log.warning(
            'augment.splices has no effect: it needs one data set, with the labels "segment-3". '
            "To train for as many steps without it, set train.epochs=%d.",
            config.train.epochs * (1 + config.augment.splices),
        )
    if config.train.sampling == "balanced" and any(data.share for data in each_dataset(config.data).values()):
        log.warning("train.sampling has no effect where data.share divides an epoch.")


def is_changed(data: DataSettings, key: str) -> bool:
    """Whether a key of `[data]` differs from its default."""
    return getattr(data, key) != DataSettings.model_fields[key].default
