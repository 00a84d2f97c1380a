"""A Linux program's devices and clock, and the ways to intercept its calls."""
