"""The first stage of reading: bytes, in whatever container, to a table of cells."""
