"""Recording what a board did, and reading and playing the traffic of any bus."""
