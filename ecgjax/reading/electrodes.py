"""Name exchanged electrodes and inverted leads by the model that learned them, and restore the true leads."""

from dataclasses import replace

import numpy as np

from ecgjax.io.electrodes import WIRING_MATRICES, WIRINGS
from ecgjax.io.leads import TWELVE_LEADS
from ecgjax.reading.lead_faults import wiring_fault
from ecgjax.reading.resting import RestingEcg

# A fault is named from the first probability that there is any. The leads are restored from the second for one fault.
_FAULTY, _SURE = 0.6, 0.75
# Training plants all faults equally often. In practice the arms are exchanged most, and three cables hardly ever.
# These weights and the limits above were chosen on PTB-XL's fold 9.
_WEIGHTS = {"RA-LA": 12, "RA-LL": 6, "inverted": 4, "RA-LA-LL": 0.4, "RA-LL-LA": 0.4}
# A paced complex can point anywhere, so the odds of every fault then count for this much less.
_IF_PACED = 0.02


def with_true_leads(ecg: RestingEcg, probabilities: np.ndarray, is_paced: bool) -> RestingEcg:
    """Mend an ECG by the model's probability of each of `WIRINGS`. Leads that cannot be restored are left out."""
    odds = probabilities * [_WEIGHTS.get(name, 1) for name in WIRINGS]
    odds[1:] *= _IF_PACED if is_paced else 1
    # With few leads, several wirings record the same, and some record what the correct one does.
    effects = WIRING_MATRICES[..., np.isin(TWELVE_LEADS, ecg.leads)]
    p = (np.abs(effects[:, None] - effects) < 1e-6).all((2, 3)) @ odds / odds.sum()
    if 1 - p[0] < _FAULTY or any(fault.electrodes for fault in ecg.faults):
        return ecg
    number = max(range(1, len(p)), key=lambda i: (p[i], i))
    name, wiring = list(WIRINGS.items())[number]
    fault = wiring_fault(name, ecg.recorded_leads)
    if wiring.undone is None or p[number] < _SURE:
        return ecg.without([fault])
    return replace(ecg.mapped(wiring.undone.matrix), faults=(*ecg.faults, fault._replace(restored=True)))
