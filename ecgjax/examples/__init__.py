"""From records to what a model trains on: cuts, labels, splits, batches and augmentation. No JAX."""
