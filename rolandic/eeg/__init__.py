"""What files and live streams share: channel names, caps, units, markers and the user's source options."""
