"""Run the replacements and dose-response curves that the data allows, and say why any others cannot run."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ecgjax.analysis.network import Network
from ecgjax.analysis.perturbations import doses
from ecgjax.analysis.perturbations.conductance import CONDUCTANCE_COLUMNS, conductances
from ecgjax.analysis.perturbations.donors import Trials, choose_trials, commonest_class
from ecgjax.analysis.perturbations.effects import EFFECT_COLUMNS, EditedExample, effects
from ecgjax.analysis.perturbations.excerpts import Excerpts
from ecgjax.analysis.perturbations.mean_beats import MeanBeat, mean_beat
from ecgjax.analysis.perturbations.properties import lead_sets
from ecgjax.editing.excerpt import TIMING, WAVES, Excerpt, qrs_height


@dataclass(frozen=True, eq=False)
class Doses:
    """The dose-response curves of the class `host`, with each measurement's unit and one edited example."""

    host: str
    curves: pd.DataFrame
    units: dict[str, str]
    examples: dict[str, tuple[float, EditedExample]]


@dataclass(frozen=True, eq=False)
class Perturbations:
    """`limits` are sentences on what could not be tested. `examples` are by class and property."""

    limits: list[str]
    effects: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=EFFECT_COLUMNS))
    conductances: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=CONDUCTANCE_COLUMNS))
    examples: dict[tuple[str, str], EditedExample] = field(default_factory=dict)
    mean_beats: dict[str, MeanBeat] = field(default_factory=dict)
    doses: Doses | None = None
    # Whether each example was taken to be about one beat. In a segment, every beat is edited.
    of_beats: bool = False


def perturb(
    network: Network, excerpts: Excerpts, recognised: set[str], count: int, seed: int, in_millivolts: bool
) -> Perturbations:
    """Run `count` trials for each class. Only a class among the `recognised` can be said to use anything."""
    data = excerpts.data
    if not (trials := choose_trials(data, count, seed)):
        return Perturbations(["No wave was replaced, since that needs two examples of one class and one of another."])
    excerpts.of(np.concatenate([np.r_[each.hosts, each.donors, each.sham_donors] for each in trials]))  # in one batch
    properties, limits = _properties(excerpts.of(np.concatenate([each.hosts for each in trials])), data.spec.leads)
    if not properties:
        return Perturbations(limits)

    if excerpts.start_at_the_beat:
        limits.append("The windows start at their beat, so timing is the interval after it, and not its prematurity.")
    table, examples = effects(network, excerpts, trials, properties, recognised)
    carried = conductances(network, excerpts, trials if network.editable else [], table)
    if not network.editable and table["used"].any():
        limits.append("To name the filters that mediate an effect, the model must take an edit argument.")
    dosed = _doses(network, excerpts, trials, properties, in_millivolts)
    beats = {data.classes[each.target]: mean_beat(excerpts, each.hosts) for each in trials}
    return Perturbations(
        limits=[*limits, dosed] if isinstance(dosed, str) else limits,
        effects=table,
        conductances=carried,
        examples=examples,
        mean_beats={name: beat for name, beat in beats.items() if beat},
        doses=None if isinstance(dosed, str) else dosed,
        of_beats=excerpts.beat_at is not None,
    )


def _properties(hosts: list[Excerpt], leads: tuple[str, ...]) -> tuple[list[str], list[str]]:
    """List the properties that most of the examples show, and write a sentence for each that they do not."""

    def most(flags: list[bool]) -> bool:
        return sum(flags) >= len(flags) / 2

    by_lead = list(lead_sets(leads))
    if not most([len(host.fiducials) > 0 for host in hosts]):
        return by_lead, ["Waves and timing were not replaced, since no QRS complex was found in most of the examples."]
    waves = [wave for wave in WAVES if most([host.shows(wave) for host in hosts])]
    limits = [f"{wave} was not replaced, since it lies outside most windows." for wave in WAVES if wave not in waves]
    if not most([len(host.fiducials) > 1 for host in hosts]):
        return waves + by_lead, [*limits, "Timing was not replaced, since most of the examples hold only one beat."]
    return [TIMING, *waves, *by_lead], limits


def _doses(
    network: Network, excerpts: Excerpts, trials: list[Trials], properties: list[str], in_millivolts: bool
) -> Doses | str:
    """Measure the dose-response curves of the commonest class, or else say why there are none."""
    data = excerpts.data
    if data.spec.windowing.extra_numbers:
        return "There are no dose-response curves, since this model also takes measurements, which no edit moves."
    trial = next((each for each in trials if each.target == commonest_class(data)), trials[0])
    rows = trial.hosts[: len(set(trial.hosts))]
    rows = rows[[doses.can_be_dosed(host) for host in excerpts.of(rows)]]
    if len(rows):
        every = doses.measurements(None if in_millivolts else qrs_height(excerpts.of(rows)))
        if excerpts.start_at_the_beat:
            del every["earliness"]
        if chosen := {name: measure for name, measure in every.items() if measure.property in properties}:
            curves, examples = doses.dose_curves(network, excerpts, rows, trial.target, chosen)
            units = {name: measure.unit for name, measure in chosen.items()}
            return Doses(host=data.classes[trial.target], curves=curves, units=units, examples=examples)
    return "There are no dose-response curves, since no beat has a TP segment in which to make the control edit."
