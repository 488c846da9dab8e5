"""The second stage of reading: cells, as people and programs write them, to typed columns."""
