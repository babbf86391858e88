"""Runs Rolandic's own commands as child processes, for `run` and the demo, and restarts those that die."""
