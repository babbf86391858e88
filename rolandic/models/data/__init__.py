"""Turns recordings into the labelled windows that a recipe is fitted to."""
