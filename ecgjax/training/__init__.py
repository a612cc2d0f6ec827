"""Training: pure steps, one module that spreads them over devices, and a loop with the side effects."""
