"""The check at the start of a day: a little rest, a few cued trials, and one plain result."""
