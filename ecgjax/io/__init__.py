"""Read and write files. Each format of ECG has a module, and each gives a `Recording`."""
