"""Pure array maths, fit for `jit`, `vmap` and `grad`. No I/O."""
