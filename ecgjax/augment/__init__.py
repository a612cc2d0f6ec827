"""More to train on than the data sets have: their records in other leads, at other rates, with noise and with
simulated rhythms. What is simulated is labelled by how it was made."""
