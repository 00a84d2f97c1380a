"""`python -m vdev`."""

from vdev.shell._cli import main

main()
