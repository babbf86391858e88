"""Collections of recordings: PhysioNet, BCI Competition IV-2a, MOABB's datasets and BIDS folders."""
