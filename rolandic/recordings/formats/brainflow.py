"""BrainFlow's tables have no header. Their width tells the board, by its table of boards in version 5.24."""

# Columns → the first that is EEG, and how many are on the boards of that width: the fewest and the most.
_EEG_COLUMNS = {
    4: (1, 1, 1), 6: (1, 2, 2), 7: (1, 4, 4), 8: (1, 4, 4), 11: (1, 4, 8), 12: (1, 4, 8), 13: (1, 8, 8), 14: (1, 8, 8),
    15: (1, 4, 4), 17: (1, 8, 8), 19: (0, 8, 8), 22: (1, 8, 16), 24: (1, 8, 8), 25: (1, 4, 8), 27: (1, 23, 23),
    29: (9, 16, 16), 32: (1, 16, 16), 34: (1, 24, 24), 35: (1, 32, 32), 36: (1, 32, 32), 38: (1, 32, 32),
    62: (1, 32, 32), 70: (1, 64, 64), 94: (1, 64, 64), 131: (1, 128, 128),
}  # fmt: skip
_UNICORN_WIDTH = 19
_UNICORN_COUNTER = 15
_UNIX_TIMES_S = (1e9, 4e9)
_NEUROSITY_WIDTH = 12


def is_in_milliseconds(stamp: float) -> bool:
    """Tell whether a stamp is a Unix time in milliseconds, as those of a Crown or a Notion are."""
    return _UNIX_TIMES_S[0] < stamp / 1000 < _UNIX_TIMES_S[1]


def column_names(first_row: list[float]) -> tuple[list[str], str | None] | None:
    """Blank for the electrodes, with a warning if that is a guess. None if the table is not BrainFlow's."""
    width = len(first_row)
    clocks = [at for at in (width - 2, width - 1) if width > 3 and _UNIX_TIMES_S[0] < first_row[at] < _UNIX_TIMES_S[1]]
    if width == _NEUROSITY_WIDTH and is_in_milliseconds(first_row[-2]):
        return ["index", *[""] * 8, "aux", "timestamp", "marker"], None
    if not clocks or (clocks[0] == width - 1 and width != 17):  # only BrainAlive's marker comes before its time
        return None
    first, fewest, most = _EEG_COLUMNS.get(width, (1, 0, width - 3))
    names = ["aux"] * (width - 2) + (["timestamp", "marker"] if clocks[0] == width - 2 else ["marker", "timestamp"])
    names[_UNICORN_COUNTER if width == _UNICORN_WIDTH else 0] = "index"
    names[first : first + most] = [""] * most
    doubt = f"Its {width} columns do not tell BrainFlow's board, so {most} are taken as EEG; --channel-names corrects."
    return names, doubt if fewest < most else None
