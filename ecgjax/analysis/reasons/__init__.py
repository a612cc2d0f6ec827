"""Why one ECG got its label: the part which, if it were like that of an averaged beat, would lose it the label."""
