"""Analyse runs on their own test splits, one after another, and pool them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ecgjax.analysis.columns import anonymised
from ecgjax.analysis.design import Background, Design
from ecgjax.analysis.feature_bank import Feature
from ecgjax.analysis.jax_network import JaxNetwork
from ecgjax.analysis.quantity import Quantity, in_thirds
from ecgjax.analysis.study import study
from ecgjax.config.reading import load_config
from ecgjax.config.sections import AnalysisSettings
from ecgjax.data.auxiliary import without_beat_points
from ecgjax.data.dataset import Dataset
from ecgjax.data.labels import in_targets
from ecgjax.data.splits import protocol_of
from ecgjax.datasets import dataset_info
from ecgjax.errors import EcgjaxError, option
from ecgjax.evaluation.cohort import sizes
from ecgjax.evaluation.outcomes import with_asked_columns
from ecgjax.evaluation.overlap import overlap_of
from ecgjax.io.paths import PathLike
from ecgjax.report.claims import Evidence
from ecgjax.report.methods import pooling_methods
from ecgjax.run import Run
from ecgjax.runs.data import own_data
from ecgjax.runs.folder import ANALYSIS, locked
from ecgjax.runs.split import read_inherited
from ecgjax.targets import UNKNOWN, Target
from ecgjax.terminal import log
from ecgjax.workflows.analysis_files import Analysis, stored_evidence, write_analysis, write_pooled
from ecgjax.workflows.earlier import origin

# Raise this when the same run gives other claims, so that pooling does not take a stored analysis for current.
_RULES = 1
_PROTOCOLS = {"beat": "intra-patient", "patient": "inter-patient"}


@dataclass(frozen=True, eq=False)
class _Case:
    """A run with its test examples. Cases with one `design_key` differ only in their weights and thresholds."""

    run: Run
    settings: AnalysisSettings
    seed: int
    target: Target
    examples: Dataset
    background: Background
    quantity: Quantity | None
    about: str
    split_key: str
    design_key: str

    @property
    def thresholds(self) -> np.ndarray | None:
        return self.run.thresholds.get(self.target.name)

    @property
    def fingerprint(self) -> str:
        thresholds = None if self.thresholds is None else self.thresholds.tolist()
        return origin("", _RULES, self.design_key, self.run.weights_digest, thresholds)["fingerprint"]


class Analyst:
    """Keeps the last run's design and compiled network, which the next seed of a sweep can use again."""

    def __init__(self, data: PathLike | None, changes: dict[str, Any], features: Mapping[str, Feature] | None) -> None:
        self._data, self._changes, self._features = data, changes, features
        self._last: tuple[str, JaxNetwork, Design] | None = None

    def analysis(self, run: Run, folder: Path) -> Analysis:
        return self._analysed(self._case(run, load_config(run.config, self._changes).analysis), folder)

    def pooled(self, runs: Sequence[Run], name: str, folder: Path) -> Analysis:
        """Pool the runs, all with the first one's `[analysis]`."""
        if folder.resolve() in [(run.path / ANALYSIS).resolve() for run in runs]:
            raise EcgjaxError(f"{folder} is for the analysis of that run alone. Choose another {option('out')}.")
        settings, evidence, splits = load_config(runs[0].config, self._changes).analysis, {}, set()
        with locked(folder):
            for number, run in enumerate(runs, 1):
                log.info("Run %d of %d: %s.", number, len(runs), run.name)
                case = self._case(run, settings)
                evidence[run.path / ANALYSIS] = self._evidence(case)
                splits.add(case.split_key)
            first = next(iter(evidence.values()))
            methods = f"{first.methods} {pooling_methods([run.config.seed for run in runs], len(splits) == 1)}"
            return write_pooled(evidence, name, methods, folder)

    def _evidence(self, case: _Case) -> Evidence:
        stored = stored_evidence(case.run.path / ANALYSIS, case.fingerprint, case.settings.questions)
        if stored and not self._features:
            log.info("Its analysis is current, and is used again.")
            return stored
        evidence = self._analysed(case, case.run.results_folder(ANALYSIS, None)).evidence
        assert evidence is not None
        return evidence

    def _analysed(self, case: _Case, folder: Path) -> Analysis:
        with locked(folder):
            if self._last and self._last[0] == case.design_key:
                network, design = self._last[1].with_weights(case.run.variables, case.thresholds), self._last[2]
            else:
                self._last = None  # its memory is freed before the next design takes any
                network = JaxNetwork.of_run(case.run, case.target, case.quantity)
                design = Design(network, case.examples, case.settings, case.seed, self._features, case.background)
                self._last = case.design_key, network, design
            return write_analysis(study(network, design), case.run.name, case.about, folder, case.fingerprint)

    def _case(self, run: Run, settings: AnalysisSettings) -> _Case:
        config, own = run.config, own_data(run, self._data)
        # A shortcut may lie in any column, so those that nobody asked for are studied too, without their values' names.
        asked = with_asked_columns(own.dataset, config, config.data).columns
        columns = {key: cells if key in asked else anonymised(key, cells) for key, cells in own.dataset.columns.items()}
        own = replace(own, dataset=replace(own.dataset, columns=columns))
        labelled, training = _fully_labelled(own.test, run), _fully_labelled(own.dataset.select(own.split.train), run)
        (examples, _), quantity = labelled.windows(), None
        about = _about(run, own.test, len(labelled), len(examples))
        if examples.targets[0].regression:
            (examples, quantity), training = in_thirds(examples), in_thirds(training)[0]
            about += (
                f" Of those, the analysis takes the {len(examples):,} in the lowest and the highest third of "
                f"{quantity.name}, whose means lie {quantity.gap:.3g} apart."
            )
        background = Background(training, not dataset_info(config.data).is_table, config.evaluation.omit_columns)
        # The seed of the split, and not of the weights, so that the runs of a sweep get the same examples and controls.
        seed = config.seed if config.data.split_seed is None else config.data.split_seed
        split = origin("", own.dataset.fingerprint, own.split.train.tolist(), own.split.test.tolist())["fingerprint"]
        table = {key: cells.tolist() for key, cells in columns.items()}, own.dataset.patients.tolist()
        deciding = seed, settings.model_dump(exclude={"questions"}), background.omitted_columns, config.model, table
        design = origin("", split, deciding)["fingerprint"]
        return _Case(run, settings, seed, labelled.targets[0], examples, background, quantity, about, split, design)


def _about(run: Run, test: Dataset, labelled: int, windows: int) -> str:
    """Count the test split as the training report does, and account for any other number of examples."""
    counts, protocol = sizes(test := without_beat_points(test)), protocol_of(test, run.config.data)
    unit = "patients" if "patients" in counts else "recordings"
    about = (
        f"The test split has {counts['examples']} examples from {counts[unit]} {unit} of the {run.config.data.name} "
        f"data, under the {_PROTOCOLS.get(protocol, protocol)} protocol."
    )
    if overlap_of(test, read_inherited(run.path)).unknown:
        about += " ecgjax does not know what these weights were trained on."
    if labelled != len(test):
        about += f" The analysis takes the {labelled:,} that have every label."
    if windows != labelled:
        about += f" The network reads them in {windows:,} windows, each of which the analysis counts as an example."
    return about


def _fully_labelled(split: Dataset, run: Run) -> Dataset:
    """Select the examples that are fully labelled in the first target that has a label for each example."""
    targets = [target for target in run.targets if not target.dense][:1]
    if not targets:
        raise EcgjaxError(f"the analysis needs a label for each example, but {run.name} labels only positions.")
    examples = in_targets(split, targets)
    labels = examples.labels
    known = np.isfinite(labels[:, 0]) if targets[0].regression else (labels != UNKNOWN).reshape(len(labels), -1).all(1)
    if not known.any():
        raise EcgjaxError(
            f"the analysis needs test examples with every label of {targets[0].name}, and there are none."
        )
    return examples.select(known)
