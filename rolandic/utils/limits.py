"""Bounds on input, far above real use, so that nonsense is refused before it costs memory."""

from rolandic.errors import RecordingError

MAX_FILE_BYTES = 8 * 2**30
MAX_VALUES = 2**31  # This limits the samples × channels of one recording.
MAX_CHANNELS = 1024
MIN_RATE_HZ = 0.5
SLOWEST_EEG_HZ = 32.0  # A slower source holds markers or motion, and cannot be decoded.
MAX_RATE_HZ = 50_000.0
MAX_MODEL_BYTES = 256 * 2**20
MAX_CLASSES = 32


def check_source(name: str, channels: int, rate_hz: float, samples: int = 0) -> None:
    """Raise a RecordingError, which names the source, if its channels, rate or size lie outside the limits."""
    if channels > MAX_CHANNELS:
        raise RecordingError(
            f"{name} has {channels} channels; the limit is {MAX_CHANNELS}.",
            "Export fewer channels, with one row for each sample.",
        )
    if not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
        raise RecordingError(
            f"{name} has a rate of {rate_hz:g} Hz, outside {MIN_RATE_HZ:g} to {MAX_RATE_HZ:g} Hz.",
            "Give the true rate with --rate.",
        )
    if samples * channels > MAX_VALUES:
        raise RecordingError(
            f"{name} holds {samples * channels:,} values; the limit is {MAX_VALUES:,}.", "Split it into runs."
        )
