"""From records to what a model trains on: windows, labels, splits and batches. No JAX."""
