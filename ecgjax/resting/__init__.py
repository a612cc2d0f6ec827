"""A resting ECG of up to twelve leads: the faults of its leads, its measurements, and its statements."""
