"""The properties that an example can take from a donor: its timing, a wave, or some of its leads."""

from collections.abc import Iterator, Sequence

import numpy as np

from ecgjax.analysis.perturbations.excerpts import Excerpts
from ecgjax.editing.excerpt import BEAT_PROPERTIES, TIMING
from ecgjax.editing.operations import overlap_add
from ecgjax.editing.timing import with_timing_of
from ecgjax.editing.waves import replacing
from ecgjax.io.leads import REGIONS, find_lead


def lead_sets(leads: Sequence[str]) -> dict[str, list[int]]:
    """List the columns of each lead alone, and of each region of the heart. A single lead has no such property."""
    if len(leads) == 1:
        return {}
    sets = {f"lead {name}": [number] for number, name in enumerate(leads)}
    for region, names in REGIONS.items():
        numbers = [number for name in names if (number := find_lead(leads, name)) is not None]
        if len(numbers) == len(names) < len(leads):
            sets[region] = numbers
    return sets


def replaced(excerpts: Excerpts, hosts: np.ndarray, donors: np.ndarray, properties: list[str]) -> Iterator[np.ndarray]:
    """Yield, for each property, the model's inputs in which each edited example has that property of its donor."""
    spec = excerpts.data.spec
    pairs, leads = list(zip(excerpts.of(hosts), excerpts.of(donors), strict=True)), lead_sets(spec.leads)
    # A donor's leads can stand beside the host's only once its beats lie where the host's do.
    in_step = [with_timing_of(donor, host) for host, donor in pairs] if leads.keys() & set(properties) else []
    for name in properties:
        if name == TIMING:
            signals = [with_timing_of(*pair) for pair in pairs]
        elif name in BEAT_PROPERTIES:
            signals = [overlap_add(host.x, replacing(name, host, donor).values()) for host, donor in pairs]
        else:
            taken = np.isin(np.arange(len(spec.leads)), leads[name])
            signals = [np.where(taken, x, host.x) for x, (host, _) in zip(in_step, pairs, strict=True)]
        inputs = excerpts.inputs(hosts, signals)
        if numbers := spec.windowing.numbers_of(name):
            channels = spec.signal_channels + np.array(numbers)
            inputs[..., channels] = excerpts.data.inputs(donors)[..., channels]
        yield inputs
