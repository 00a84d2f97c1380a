"""LP5521 programs to and from text. docs/assembler.md has the syntax."""

from vdev._assembler.assembly import Assembly
from vdev._assembler.disassembler import disassemble
from vdev._assembler.source import assemble

__all__ = ["Assembly", "assemble", "disassemble"]
