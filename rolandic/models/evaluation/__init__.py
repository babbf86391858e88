"""Scores recipes on data that they were not trained on."""
