"""The C sources that ship with the package: the client, and the library behind `vdev run`."""

from pathlib import Path
from typing import Final

DIRECTORY: Final = Path(__file__).parent
