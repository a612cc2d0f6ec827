"""The editor of ECG signals, which the augmentations, the analysis and `explain` share."""
