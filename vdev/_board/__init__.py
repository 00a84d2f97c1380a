"""The board interface, its handles, the in-process board and board files."""
