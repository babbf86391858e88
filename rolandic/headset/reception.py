"""Logs a warning when a board's samples arrive badly."""

import logging

from rolandic.eeg.packet_loss import LossMeter
from rolandic.transport.lsl.bursts import BurstWatch
from rolandic.utils.arrays import Array

logger = logging.getLogger(__name__)


class ReceptionLog:
    """Warns once when the packet loss becomes high, and once when samples begin to come in bursts."""

    def __init__(self, rate_hz: float) -> None:
        self._bursts = BurstWatch(rate_hz)
        self._loss = LossMeter(rate_hz)
        self._is_lossy = False

    def observe(self, samples: Array, arrival_s: float) -> None:
        """Note a chunk, in which NaN marks what was lost."""
        self._note_bursts(len(samples), arrival_s)
        self._note_loss(samples)

    def _note_bursts(self, sample_count: int, arrival_s: float) -> None:
        had_warning = self._bursts.warning()
        self._bursts.observe(sample_count, arrival_s)
        warning = self._bursts.warning()
        if warning and not had_warning:
            logger.warning("%s", warning)

    def _note_loss(self, samples: Array) -> None:
        self._loss.add(samples)
        warning = self._loss.warning()
        if warning and not self._is_lossy:
            logger.warning("%s", warning)
        elif self._is_lossy and not warning:
            logger.info("Few samples are being lost now.")
        self._is_lossy = bool(warning)
