"""Read tables whose rows are examples already: which column is the label, the patient or a sample."""
