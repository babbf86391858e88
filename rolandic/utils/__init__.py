"""Small helpers that know nothing of EEG: arrays, files, text and the limits on input."""
