"""Names the columns of the tables that BrainFlow writes, which have no header.

A row is a packet counter, the EEG channels, other sensors, a Unix timestamp and a marker. How many there are of each
depends on the board, so the table's width tells the board, or a few boards. The exceptions to that order:

- The Unicorn has its EEG first and its counter later.
- BrainAlive has its marker before its timestamp.
- Neurosity's Crown and Notion give their timestamps in milliseconds.
"""

# For each width: the first column of EEG, and the fewest and the most EEG channels among the boards of that width.
# These are from BrainFlow's table of boards in version 5.24.
_EEG_COLUMNS = {
    4: (1, 1, 1), 6: (1, 2, 2), 7: (1, 4, 4), 8: (1, 4, 4), 11: (1, 4, 8), 12: (1, 4, 8), 13: (1, 8, 8), 14: (1, 8, 8),
    15: (1, 4, 4), 17: (1, 8, 8), 19: (0, 8, 8), 22: (1, 8, 16), 24: (1, 8, 8), 25: (1, 4, 8), 27: (1, 23, 23),
    29: (9, 16, 16), 32: (1, 16, 16), 34: (1, 24, 24), 35: (1, 32, 32), 36: (1, 32, 32), 38: (1, 32, 32),
    62: (1, 32, 32), 70: (1, 64, 64), 94: (1, 64, 64), 131: (1, 128, 128),
}  # fmt: skip
_UNICORN_WIDTH = 19
_UNICORN_COUNTER_COLUMN = 15
_BRAINALIVE_WIDTH = 17
_NEUROSITY_WIDTH = 12
# From the year 2001 to 2096.
_UNIX_TIMES_S = (1e9, 4e9)


def _is_unix_time(time_s: float) -> bool:
    return _UNIX_TIMES_S[0] < time_s < _UNIX_TIMES_S[1]


def is_in_milliseconds(stamp: float) -> bool:
    """Return whether a timestamp is a Unix time in milliseconds, as those of a Crown or a Notion are."""
    return _is_unix_time(stamp / 1000)


def column_names(first_row: list[float]) -> tuple[list[str], str | None] | None:
    """Return the columns' names, and a warning if they are a guess. Return None if the table is not BrainFlow's.

    The names of the electrodes are blank.
    """
    width = len(first_row)
    if width <= 3:
        return None
    if width == _NEUROSITY_WIDTH and is_in_milliseconds(first_row[-2]):
        return ["index", *[""] * 8, "aux", "timestamp", "marker"], None
    if _is_unix_time(first_row[-2]):
        last_names = ["timestamp", "marker"]
    elif width == _BRAINALIVE_WIDTH and _is_unix_time(first_row[-1]):
        last_names = ["marker", "timestamp"]
    else:
        return None
    # For an unknown board, everything between the counter and the last two columns may be EEG.
    first, fewest, most = _EEG_COLUMNS.get(width, (1, 0, width - 3))
    names = ["aux"] * (width - 2) + last_names
    counter_column = _UNICORN_COUNTER_COLUMN if width == _UNICORN_WIDTH else 0
    names[counter_column] = "index"
    names[first : first + most] = [""] * most
    if fewest == most:
        return names, None
    doubt = f"Its {width} columns do not tell BrainFlow's board, so {most} are taken as EEG; --channel-names corrects."
    return names, doubt
