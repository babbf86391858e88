"""Collects a decoder's filtered signal, downsampled, for the page."""

from collections import deque

import numpy as np

from rolandic.decoder.frontend import Frontend
from rolandic.decoder.model import Model
from rolandic.decoder.quality.artifacts import ARTIFACT, OK
from rolandic.transport.mqtt.messages import SignalMessage
from rolandic.utils.arrays import Array

_MESSAGE_S = 0.3  # Each message holds about this much signal.
_MESSAGE_TOLERANCE_S = 0.02  # Hops that fall short of that only by rounding are enough.
_LOWEST_RATE_HZ = 80.0
_MOST_CHANNELS = 32
_MOST_HOPS = 50  # Of a backlog, only the end is shown.


class SignalPreview:
    """Gathers the filtered blocks and the channels' faults from one signal message to the next."""

    def __init__(self, model: Model) -> None:
        self._timing = model.manifest.timing
        self._channels = model.manifest.channels
        # Downsample by the largest factor that divides a hop and does not go below the lowest rate.
        steps = range(1, int(self._timing.rate_hz / _LOWEST_RATE_HZ) + 1)
        self._step = max((step for step in steps if self._timing.hop % step == 0), default=1)
        # A filtered block has the shape (bands, samples, channels).
        self._shown = np.s_[:, :: self._step, : min(len(self._channels), _MOST_CHANNELS)]
        self._blocks: deque[Array] = deque(maxlen=_MOST_HOPS)
        self._faults: dict[int, str] = {}

    @property
    def is_due(self) -> bool:
        """Whether enough signal has been gathered for a message."""
        return len(self._blocks) * self._timing.hop_s > _MESSAGE_S - _MESSAGE_TOLERANCE_S

    def add(self, frontend: Frontend, quality: str) -> None:
        """Keep the front end's newest block. The engine calls this once a hop."""
        self._blocks.append(frontend.filtered[self._shown].copy())
        if quality != OK:
            self._faults |= frontend.channel_faults()

    def take(self, frontend: Frontend, seq: int, timestamp: float) -> SignalMessage:
        """Return what has been gathered as a message, and start afresh."""
        # The bands are added up to one trace for each channel.
        traces = np.concatenate(self._blocks, axis=1).sum(axis=0)
        default_quality = ARTIFACT if frontend.watch.problem else OK
        faults = self._faults | frontend.failed_channels()
        qualities = [faults.get(index, default_quality) for index in range(len(self._channels))]
        self._blocks.clear()
        self._faults = {}
        return SignalMessage(
            seq=seq,
            timestamp=timestamp,
            rate_hz=self._timing.rate_hz / self._step,
            channels=list(self._channels),
            samples_uv=(traces.T * frontend.watch.gain).round(1).tolist(),
            channel_quality=qualities,
        )
