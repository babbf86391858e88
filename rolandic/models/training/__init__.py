"""A recording passes through here once: `plan`, `runs`, `windows`, `features`, `fit`, `export`.

`train` leads it. `splits` and `protocols` hold trials out, `validation` scores them, and `commands`
sets the command rule by those scores.
"""
