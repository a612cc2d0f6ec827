"""From what a network says of each position of a lead to its beats, unreadable spans and episodes. No JAX."""
