"""Holds the version, apart from the public API so that any module can import it without a cycle."""

__version__ = "0.1.0"
