"""The dashboard and the calibration page."""
