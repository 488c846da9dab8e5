"""Atomic files, and tables of results."""
