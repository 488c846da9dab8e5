"""Checks, limits, records, seeds and progress: what every other layer uses."""
