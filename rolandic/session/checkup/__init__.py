"""The electrode check that comes before calibration and practice."""
