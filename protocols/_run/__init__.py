"""`vdev run`: a small kernel with a program's devices and clock, and two ways to catch its calls.

`run.py` starts the program. `preload.py` and `seccomp.py` forward its calls to `kernel.py`.
"""
