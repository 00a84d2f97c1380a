"""The shell: its commands, and the prompt, the scripts and the live view that run them."""

from vdev.shell._console import (  # noqa: F401  (importing a group of commands registers it)
    bus_commands,
    control_commands,
    dump_commands,
    i2c_tools,
    inspect_commands,
    shell_commands,
    time_commands,
)
