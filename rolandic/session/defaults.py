"""The default sizes of a session. They are kept apart so that --help can show them without loading any library."""

#: The trials of each class in a calibration.
USUAL_TRIALS = 10
USUAL_IMAGERY_S = 4.0
#: The mean rest after each trial.
REST_S = 3.0
USUAL_IDLE_S = 65.0
