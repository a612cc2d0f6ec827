"""Which examples are edited, and which others lend them a property."""

from dataclasses import dataclass

import numpy as np

from ecgjax.data.dataset import Dataset
from ecgjax.evaluation.metrics import indicators

# A rare class's examples are used this often at most, with new donors each time.
_MOST_REPEATS = 4


@dataclass(frozen=True, eq=False)
class Trials:
    """The rows of one class's trials: `hosts` are edited, with a part of `donors` and, as a control, of `sham_donors`.

    Only the donors are not of the class `target`.
    """

    target: int
    hosts: np.ndarray
    donors: np.ndarray
    sham_donors: np.ndarray


def commonest_class(data: Dataset) -> int:
    """Find the commonest class, which serves as the reference. In most data sets it is the normal class."""
    return int(indicators(data.labels, len(data.classes)).sum(0).argmax())


def spread_over_patients(rows: np.ndarray, data: Dataset, rng: np.random.Generator) -> np.ndarray:
    """The rows in a random order in which every patient has a turn before any has another."""
    rows = rng.permutation(rows)
    patients = np.unique(data.example_patients[rows], return_inverse=True)[1]
    by_patient = np.argsort(patients, kind="stable")
    turns = np.empty(len(rows), int)
    turns[by_patient] = np.arange(len(rows)) - np.searchsorted(patients[by_patient], patients[by_patient])
    return rows[np.argsort(turns, kind="stable")]


def choose_trials(data: Dataset, count: int, seed: int) -> list[Trials]:
    """Draw up to `count` trials for each class that has two examples, and an example that is not of it."""
    member, reference = indicators(data.labels, len(data.classes)), commonest_class(data)
    patients, result = np.unique(data.example_patients, return_inverse=True)[1], []
    for target, inside in enumerate(member.T):
        if inside.sum() < 2 or inside.all():
            continue
        rng = np.random.default_rng([seed, target])
        hosts = np.tile(spread_over_patients(np.flatnonzero(inside), data, rng), _MOST_REPEATS)[:count]
        donors = [_donor(member, patients == patients[host], target, reference, rng) for host in hosts]
        shams = [_sham_donor(inside, patients, *pair, rng) for pair in zip(hosts, donors, strict=True)]
        result.append(Trials(target, hosts, np.array(donors), np.array(shams)))
    return result


def _donor(member: np.ndarray, same_patient: np.ndarray, target: int, reference: int, rng: np.random.Generator) -> int:
    """A row outside the class `target`: of the reference class or the patient's usual one, best from that patient.

    For the reference class itself, any other class will do.
    """
    outside = ~member[:, target]
    usual = member[same_patient].sum(0).argmax()
    choices = [same_patient & member[:, reference], same_patient & member[:, usual], member[:, reference]]
    if target == reference:
        choices = [same_patient]
    rows = np.flatnonzero(next((choice & outside for choice in choices if (choice & outside).any()), outside))
    return int(rng.choice(rows))


def _sham_donor(inside: np.ndarray, patients: np.ndarray, host: int, donor: int, rng: np.random.Generator) -> int:
    """Draw the donor of a control edit, from the edited example's own class.

    Where possible, it is of that example's patient just if the replacement's donor is.
    """
    others = inside & (np.arange(len(inside)) != host)
    alike = others & ((patients == patients[host]) == (patients[donor] == patients[host]))
    return int(rng.choice(np.flatnonzero(alike if alike.any() else others)))
