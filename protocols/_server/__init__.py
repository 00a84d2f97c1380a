"""The server's end of the wire protocol, and the boards that it holds."""
