"""What a person goes through: the electrode check, calibration with its verdict, and practice."""
