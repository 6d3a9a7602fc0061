"""Numerical building blocks that are safe under `jit`, `vmap` and `grad`."""
