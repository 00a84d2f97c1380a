"""Runs the groups of benchmarks named, or all, and prints a Markdown table for each."""

import os
import platform
import sys
from importlib import import_module

GROUPS = {
    "tcp": "over_tcp",
    "process": "in_process",
    "time": "long_times",
    "bystander": "bystander",
    "server": "server",
    "scaling": "scaling",
    "decoding": "decoding",
    "firmware": "firmware",
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(GROUPS):
        sys.exit(f"no group {unknown.pop()}; choose from {', '.join(GROUPS)}")
    print(f"Python {platform.python_version()}, {platform.machine()}, {os.cpu_count()} cores")
    for name in sys.argv[1:] or GROUPS:
        print("\n| Measure | Result | Beside | Ratio |\n| --- | --- | --- | --- |")
        for row in import_module(f"benchmarks.{GROUPS[name]}").measure():
            print(row, flush=True)
