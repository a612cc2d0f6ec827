"""What the twelve leads show when cables sit on the wrong electrodes. Each such fault is a linear map of the leads."""

from typing import NamedTuple

import numpy as np

from ecgjax.io.derived_leads import FRONTAL_PLANE
from ecgjax.io.leads import CHEST_LEADS, TWELVE_LEADS


class Wiring(NamedTuple):
    """`places` says where each misplaced cable sits. A `sign` of -1 inverts every lead."""

    places: dict[str, str]
    sign: int = 1

    @property
    def matrix(self) -> np.ndarray:
        """`[12, 12]`: the true `[time, 12]` times this matrix is what the device records."""
        lead = dict(zip(TWELVE_LEADS, np.eye(len(TWELVE_LEADS), dtype=np.float32), strict=True))
        # Potentials against the right arm. Both legs have nearly the same.
        body = {"RA": 0 * lead["I"], "LA": lead["I"], "LL": lead["II"], "RL": lead["II"]}
        body |= {name: lead[name] + (lead["I"] + lead["II"]) / 3 for name in CHEST_LEADS}
        cable = {name: body[self.places.get(name, name)] for name in body}
        first, second = cable["LA"] - cable["RA"], cable["LL"] - cable["RA"]
        wilson = (cable["RA"] + cable["LA"] + cable["LL"]) / 3
        limb = [a * first + b * second for a, b in FRONTAL_PLANE.values()]
        return self.sign * np.stack([*limb, *(cable[name] - wilson for name in CHEST_LEADS)], 1)

    @property
    def undone(self) -> "Wiring | None":
        """The map back to the true leads. There is none if an arm's cable is on a leg, since that arm is not seen."""
        return None if "RL" in self.places else Wiring({b: a for a, b in self.places.items()}, self.sign)


def _rotated(*cables: str) -> Wiring:
    return Wiring(dict(zip(cables, (*cables[1:], cables[0]), strict=True)))


_EXCHANGES = ("RA-LA", "RA-LL", "LA-LL", "RA-LA-LL", "RA-LL-LA", "RA-RL", "LA-RL")
_CHEST_EXCHANGES = ("V1-V2", "V2-V3", "V3-V4", "V4-V5", "V5-V6", "V1-V3")
# By name, with the correct one first. In `RA-LA-LL`, each cable sits on the next one's electrode.
WIRINGS = {"correct": Wiring({}), "inverted": Wiring({}, -1)} | {
    name: _rotated(*name.split("-")) for name in (*_EXCHANGES, *_CHEST_EXCHANGES)
}
WIRING_MATRICES = np.stack([wiring.matrix for wiring in WIRINGS.values()])
