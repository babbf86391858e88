"""Collects a decoder's filtered signal, thinned out, for the dashboard."""

from collections import deque

import numpy as np

from rolandic.decoder.frontend import Frontend
from rolandic.decoder.model import Model
from rolandic.decoder.quality.artifacts import ARTIFACT, OK
from rolandic.transport.mqtt.messages import SignalMessage
from rolandic.utils.arrays import Array

_MESSAGE_S = 0.3
_LOWEST_RATE_HZ = 80.0
_MOST_CHANNELS = 32
_MOST_HOPS = 50


class SignalPreview:
    def __init__(self, model: Model) -> None:
        self._timing = model.manifest.timing
        self._channels = model.manifest.channels
        steps = range(1, int(self._timing.rate_hz / _LOWEST_RATE_HZ) + 1)
        self._step = max((step for step in steps if self._timing.hop % step == 0), default=1)
        self._shown = np.s_[:, :: self._step, : min(len(self._channels), _MOST_CHANNELS)]
        self._blocks: deque[Array] = deque(maxlen=_MOST_HOPS)
        self._faults: dict[int, str] = {}

    @property
    def is_due(self) -> bool:
        return len(self._blocks) * self._timing.hop_s > _MESSAGE_S - 0.02

    def add(self, frontend: Frontend, quality: str) -> None:
        self._blocks.append(frontend.filtered[self._shown].copy())
        if quality != OK:
            self._faults |= frontend.channel_faults()

    def take(self, frontend: Frontend, seq: int, timestamp: float) -> SignalMessage:
        traces = np.concatenate(self._blocks, axis=1).sum(axis=0)
        usual = ARTIFACT if frontend.watch.problem else OK
        faults = self._faults | frontend.failed_channels()
        qualities = [faults.get(index, usual) for index in range(len(self._channels))]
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
