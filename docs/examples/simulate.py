"""Simulate two hospitals, `north` and `south`. The disease widens the QRS complex, and the T wave flattens with age."""

from pathlib import Path

import numpy as np
import pandas as pd

rng, time = np.random.default_rng(0), np.arange(0, 6, 0.01)


def wave(interval: float, centre: float, width: float) -> np.ndarray:
    return np.exp(-(((time % interval - centre) / width) ** 2))


for hospital, count in (("north", 300), ("south", 90)):
    Path(hospital).mkdir(exist_ok=True)
    rows = []
    for number in range(count):
        age, ill, interval = rng.integers(25, 86), rng.random() < 0.25, rng.uniform(0.7, 1.1)
        qrs = wave(interval, 0.2, rng.normal(0.034 if ill else 0.022, 0.004))
        ecg = qrs + (0.9 - age / 100 + rng.normal(0, 0.04)) * wave(interval, 0.5, 0.06) + rng.normal(0, 0.02, len(time))
        pd.DataFrame({"time_s": time, "II [mV]": ecg}).to_csv(f"{hospital}/{hospital}{number}.csv", index=False)
        name, diagnosis = f"{hospital}{number}", "block" if ill else "normal"
        rows.append((f"{name}.csv", name, diagnosis, age, rng.choice(["F", "M"]), f"born on day {number}"))
    table = pd.DataFrame(rows, columns=["file", "patient", "label", "age", "sex", "note"])
    table.to_csv(f"{hospital}/labels.csv", index=False)
