"""Runs the groups of benchmarks named, or all, and prints a Markdown table for each."""

import os
import platform
import sys

from benchmarks import decoding, firmware, in_process, over_tcp, scaling, server

GROUPS = {
    "tcp": over_tcp.measure,
    "process": in_process.measure,
    "server": server.measure,
    "scaling": scaling.measure,
    "decoding": decoding.measure,
    "firmware": firmware.measure,
}

if unknown := set(sys.argv[1:]) - set(GROUPS):
    sys.exit(f"no group {unknown.pop()}; choose from {', '.join(GROUPS)}")
print(f"Python {platform.python_version()}, {platform.machine()}, {os.cpu_count()} cores")
for name in sys.argv[1:] or GROUPS:
    print(f"\n| {name} | Median | Beside | Ratio | Target |\n| --- | --- | --- | --- | --- |")
    for row in GROUPS[name]():
        print(row, flush=True)
