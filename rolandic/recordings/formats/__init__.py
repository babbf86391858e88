"""One reader for each family of file formats.

A reader is a function ``read(path, options)`` that returns `Contents`, and `reading.READERS` says which one takes
which suffix. It reports labels, units and markers as the file has them. If the format has timestamps, it hands them
to `repair` to place gaps and markers.

A file goes to one reader, which uses the modules named after it:

- `edf` reads EDF and BDF: `edf_records`, then edfio or `through_mne`.
- `through_mne` reads GDF, FIF, BrainVision, EEGLAB and BCI2000: `mne_objects`, then `graz` for GDF.
- `matlab` reads ``.mat`` files: `graz` for BNCI's sessions.
- `tables` reads CSV, TSV and text: `delimited_text`, `brainflow` if there is no header, then `table_cues`.
- `xdf` reads XDF.
- `openvibe` reads ``.ov`` files.

After any reader, `bids_tables` applies the BIDS tables that lie beside the file.

`brainvision_writer` is the only writer. The service uses it to record.
"""
