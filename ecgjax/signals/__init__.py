"""Work on whole recordings, with NumPy and SciPy: filters, resampling, spans, and finding beats. No JAX."""
