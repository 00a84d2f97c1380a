"""How people reach a board: the command line and the shell. Nothing here is public Python."""
