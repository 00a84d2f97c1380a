"""A server's board on which a program is to run."""

from msgspec import Struct

from vdev._board.interface import BaseBoard


class ServedBoard(Struct, frozen=True):
    """A connection for looking at the board, and how others reach it."""

    board: BaseBoard
    address: str
    """In its full form, which alone the C client takes."""
    token: str

    def dial(self) -> BaseBoard:
        # The client is slow to import, and a run on a board of its own needs none.
        from vdev.protocols._client.blocking import connect

        return connect(self.address, token=self.token)
