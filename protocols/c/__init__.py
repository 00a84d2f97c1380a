"""The C client, and the compiling of the C sources that ship with the package."""

from pathlib import Path
from typing import Final

DIRECTORY: Final = Path(__file__).parent
