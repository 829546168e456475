"""Cython's utility code, which the kernels share. It has nothing to call."""
