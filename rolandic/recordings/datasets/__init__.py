"""Finds the recordings of a collection: PhysioNet, BCI Competition IV-2a and IV-2b, MOABB's datasets and BIDS folders.

A request passes through these modules in this order:

- `catalogue` knows the built-in datasets and where their files lie. `bids` lists and chooses the files of a folder.
- `selection` describes one person's recordings without reading them, and reads them when asked.
  `moabb_datasets` adds the selection that MOABB loads.
- `download` fetches a built-in dataset's file when it is to be read and is not on disk.
"""
