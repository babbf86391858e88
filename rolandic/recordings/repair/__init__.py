"""Turns what a reader found in a file into a sound `Recording`.

The readers of formats with timestamps call these while they read, in this order:

- `row_order` drops repeated rows and sorts swapped ones. Only tables and XDF need it.
- `timestamps` removes wild timestamps, and finds where time jumps back.
- `placing` inserts gaps and joins, and places markers. It asks `clock_fit` where samples are missing, and
  `sampling_rate` for the true rate. `lags` holds the vote by which wrong timestamps are told.

Then every file passes through these:

- `assemble` sorts the columns, converts to microvolts, reports damage, and builds the `Recording`.
- `cue_columns` reads the cues in trigger channels for it. The reader of tables also uses it, for columns of labels.
- `cue_classes` gives the cues their classes, and `missed_cues` warns of what looks like cues but was not used.
- `trial_order` mixes cut trials that are sorted by class, as the last step.
"""
