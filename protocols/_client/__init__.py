"""The blocking and trio clients of the wire protocol."""
