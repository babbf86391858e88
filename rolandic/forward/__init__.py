"""Makes other programs obey a decoder: by key presses, and over OSC."""
