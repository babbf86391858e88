"""The practice game: its rounds, its record, and retraining on that."""
