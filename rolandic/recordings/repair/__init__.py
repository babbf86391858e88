"""Turns what a reader found in a file into a sound `Recording`: timestamps, row order and cues."""
