"""Analyse a PyTorch module."""

import numpy as np
from torch import nn

import ecgjax

module = nn.Sequential(  # your trained module
    nn.Conv1d(2, 6, 9, padding="same"), nn.ReLU(), nn.AdaptiveAvgPool1d(1), nn.Flatten(), nn.Linear(6, 2)
)  # fmt: skip
x = np.random.default_rng(0).normal(size=(40, 2, 128))  # your held-out examples
result = ecgjax.analyze_torch(module, x, np.arange(40) % 2, fs=125, leads=["II", "V1"], out="torch-analysis")
print(result.tables["uses"])
