"""Recordings onto LSL, on the clock, with faults to rehearse against."""
