"""Plays recordings and simulated EEG onto LSL as a headset would, optionally with faults to rehearse against."""
