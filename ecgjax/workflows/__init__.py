"""What each command does, as a function: compute, then write files and reports."""
