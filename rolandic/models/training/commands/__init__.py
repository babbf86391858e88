"""Turns held-out scores into a rule for commands, and counts how well the rule does."""
