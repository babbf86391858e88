"""Reads headsets directly, through BrainFlow."""
