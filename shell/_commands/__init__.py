"""One module for each `vdev` command, and the options that they share."""
