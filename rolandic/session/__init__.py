"""What a person goes through: the electrode check, calibration, the day's check, practice and questions."""
