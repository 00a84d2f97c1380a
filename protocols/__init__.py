"""How programs reach a board. Its public names are exported by `vdev`."""
