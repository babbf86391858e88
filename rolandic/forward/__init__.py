"""Passes a decoder's decisions on to other programs, as key presses and as OSC messages."""
