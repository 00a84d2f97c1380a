"""Reading and changing what a snapshot keeps of a board's only chip."""

import hashlib
import json


def kept_state(board):
    [chip] = json.loads(board.snapshot().partition(b"\n")[2])["chips"].values()
    return chip["state"]


def change_state(board, changes):
    """Restore the board's own snapshot, with `changes` as {"kept state.field": value}."""
    header, _, body = board.snapshot().partition(b"\n")
    saved = json.loads(body)
    [chip] = saved["chips"].values()
    for path, value in changes.items():
        kept, _, field = path.rpartition(".")
        (chip["state"][kept] if kept else chip)[field] = value
    body = json.dumps(saved).encode() + b"\n"
    checksum = hashlib.sha256(body).hexdigest().encode()
    board.restore(b"%s %s\n%s" % (header.rpartition(b" ")[0], checksum, body))
    return board
