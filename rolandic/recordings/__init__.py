"""Files and datasets, read into one `Recording` type."""
