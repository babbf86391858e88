"""A `Decoder` whose insides the service can see, kept apart from the public API."""

from collections import deque

import numpy as np

from rolandic.arrays import Array
from rolandic.decoder.decoder import Decisions, Decoder, checked_rate
from rolandic.decoder.model import Model
from rolandic.decoder.quality import ARTIFACT, GAP, OK
from rolandic.errors import StreamError
from rolandic.transport.messages import SignalMessage

_PREVIEW_S = 0.3
_PREVIEW_RATE_HZ = 80.0
_PREVIEW_CHANNELS = 32
_MOST_PREVIEW_HOPS = 50


class WatchedDecoder(Decoder):
    def __init__(self, model: Model, rate_hz: float, learn: bool, with_preview: bool) -> None:
        super().__init__(model, rate_hz=rate_hz, learn=learn)
        self.source_hz, self.model_name, self.timing = rate_hz, model.name, model.manifest.timing
        self._blocks: deque[Array] | None = deque(maxlen=_MOST_PREVIEW_HOPS) if with_preview else None
        self._faults: dict[int, str] = {}
        hop, steps = self.timing.hop, range(1, int(self.timing.rate_hz / _PREVIEW_RATE_HZ) + 1)
        self._preview_step = max((step for step in steps if hop % step == 0), default=1)
        shown_channels = min(len(model.manifest.channels), _PREVIEW_CHANNELS)
        self._shown = self._frontend.filtered[:, :: self._preview_step, :shown_channels]
        #: Whether a decision takes well under a millisecond.
        self.is_light = model.onnx is None and model.manifest.features in ("log-power", "tangent")

    @property
    def gain(self) -> float:
        return self._scale.gain

    @property
    def delay_s(self) -> float:
        return self.timing.filter_delay_s + self._frontend.blocker.delay_s

    @property
    def samples_needed(self) -> int:
        """How many more complete the next hop."""
        return self._frontend.blocker.end_of(self._frontend.hops + 1) - self._frontend.blocker.received

    @property
    def has_open_trial(self) -> bool:
        return self._trials.due_s < np.inf

    @property
    def has_preview(self) -> bool:
        return self._blocks is not None and len(self._blocks) * self.timing.hop_s > _PREVIEW_S - 0.02

    def catch_up(self) -> None:
        self._features.catch_up()
        self._take_lessons()

    def accepts(self, rate_hz: float) -> bool:
        try:
            return checked_rate(self._model, rate_hz) > 0
        except StreamError:
            return False

    def faulty_channels(self) -> list[str]:
        return [self._model.channels[index] for index in self._channel_faults()]

    def _channel_faults(self) -> dict[int, str]:
        if not self._frontend.hops_since_gap:
            return dict.fromkeys(np.flatnonzero(self._frontend.is_missing).tolist(), GAP)
        return self._frontend.gate.culprits()

    def _decide(self, quality: str, decisions: Decisions) -> None:
        super()._decide(quality, decisions)
        if self._blocks is not None:
            self._blocks.append(np.add.reduce(self._shown))
            if quality != OK:
                self._faults |= self._channel_faults()

    def take_preview(self, seq: int, timestamp: float) -> SignalMessage:
        assert self._blocks is not None
        names, step = self._model.manifest.channels, self._preview_step
        traces = np.concatenate(self._blocks)
        usual = ARTIFACT if self._scale.is_lost else OK
        qualities = [self._faults.get(index, usual) for index in range(len(names))]
        self._blocks.clear()
        self._faults = {}
        return SignalMessage(
            seq=seq,
            timestamp=timestamp,
            rate_hz=self.timing.rate_hz / step,
            channels=list(names),
            samples_uv=(traces.T * self.gain).round(1).tolist(),
            channel_quality=qualities,
        )
