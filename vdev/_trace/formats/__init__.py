"""A reader for each format of trace, and the decoding that they share: levels, frames, steps."""
