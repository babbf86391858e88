"""Reads EEG files and public datasets into one type, `Recording`.

A file passes through these parts, in this order. Each imports only those that are listed after it.

- `datasets` decides which files to read, and downloads those that are missing.
- `reading` holds `read_recording`. It chooses a reader by the file's suffix.
- `formats` has the readers. Each returns the file's `Contents`.
- `repair` corrects timestamps, row order and cues, and assembles the `Recording`.
- `contents` defines `Contents`, which the readers hand to `repair`.
- `recording` defines `Recording` and `Cue`, which the rest of Rolandic uses.

Four modules stand beside that path:

- `mne_export` builds the objects that `Recording.to_mne` returns.
- `playback` runs a recording through the decoder.
- `simulated` generates recordings.
- `electrode_positions` says where electrodes sit on the head.

This file imports nothing, because the service uses parts of the package and must not load MNE or SciPy.
"""
