"""The wire format, and the socket helpers that both of its ends use."""
