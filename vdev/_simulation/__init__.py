"""A running board: its layout, circuit, bus, faults and snapshots, and the operations on it."""
