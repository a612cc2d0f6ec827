"""Labelled examples: a source gives records, a cut turns them into a `Dataset`, a split divides it."""
