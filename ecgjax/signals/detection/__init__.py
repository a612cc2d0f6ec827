"""Find the beats in a lead, and the spans in which it cannot be read."""
