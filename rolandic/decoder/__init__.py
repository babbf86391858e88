"""The signal path from samples to decisions: synchronous, and free of I/O but for the model file."""
