"""Decides whether the signal can be trusted: artifacts, failed channels, a changed scale, and noise."""
