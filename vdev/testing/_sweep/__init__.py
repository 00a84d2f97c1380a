"""The fault sweep: running a driver with each transfer failing, and judging what it leaves."""
