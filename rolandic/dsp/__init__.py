"""Causal signal processing. NumPy in, NumPy out; signals are (samples, channels)."""
