"""The electrode step: live traces, contact, names, and the signal tests."""

import asyncio
from collections import defaultdict
from collections.abc import Callable
from math import ceil

import numpy as np
from scipy import signal

from rolandic.dsp.gaps import with_short_gaps_filled
from rolandic.eeg.markers import PAUSE
from rolandic.eeg.units import microvolt_scale
from rolandic.errors import RolandicError
from rolandic.session.checkup.contact import check_electrodes
from rolandic.session.checkup.electrode_names import channel_names, presets_for
from rolandic.session.checkup.signal_tests import PHASES, REACTION_S, judge_tests
from rolandic.session.connection import Connection
from rolandic.utils.arrays import Array

_JUDGED_S = 3.0
_SHOWN_S = 6.0
_MOST_TRACES = 16
_TRACE_RATE_HZ = 80.0
_TRACE_BAND_HZ = (2.0, 30.0)


class Checkup:
    def __init__(self, connection: Connection, doubt: str | None, may_rename: bool) -> None:
        self._connection = connection
        self._stage = connection.stage
        self._doubt = doubt
        self._may_rename = may_rename and not connection.options.channels

    async def run(self, admit: Callable[[Connection], None]) -> bool:
        """False if the person goes back to the streams."""
        connection = self._connection
        stage = self._stage
        presets = presets_for(len(connection.electrodes)) if self._may_rename else None
        stage.update(step="check", electrodes=None, findings=[], testing=None, presets=presets)
        while (request := await connection.next_request()).action != "back":
            try:
                if request.action == "start":
                    admit(connection)
                    stage.update(problem=None)
                    return True
                if request.action == "name" and self._may_rename:
                    await connection.rename(channel_names(request.value, connection.capture.source.layout))
                    stage.update(problem=None, findings=[])
            except RolandicError as error:
                stage.update(problem=str(error))
            if request.action == "test":
                await self._test()
            self._watch()
        return False

    def _watch(self) -> None:
        connection = self._connection
        capture = self._connection.capture
        recent = connection.recent_eeg(_SHOWN_S)
        rate_hz = capture.source.rate_hz
        names = connection.electrodes
        check = None
        if names and len(recent) >= rate_hz and not self._stage.state["silent"]:
            recent = with_short_gaps_filled(recent, rate_hz)
            check = check_electrodes(recent[-round(_JUDGED_S * rate_hz) :], names, rate_hz, capture.unit)
        if check is None:
            self._stage.update(electrodes=None)
            return
        check.advice.extend(capture.source.layout.warnings)
        if self._doubt and not capture.source.corrections.channel_names:
            check.advice.insert(0, self._doubt)
        self._stage.update(electrodes=check)
        shown = slice(None, None, ceil(len(names) / _MOST_TRACES))
        traces, shown_hz = _for_display(recent[:, shown], rate_hz, capture.unit)
        described: dict[str, object] = {"channels": names[shown], "channel_quality": check.states[shown]}
        described |= {"rate_hz": shown_hz, "count": len(names)}
        self._stage.send({"kind": "traces", "signal": described, "traces": traces.round(1).tolist()})

    async def _test(self) -> None:
        connection = self._connection
        pieces = defaultdict(list)
        self._stage.update(findings=[])
        for marker, seconds in PHASES:
            self._stage.update(testing=marker)
            self._stage.announce(marker)
            await asyncio.sleep(seconds / connection.inlet.speed)
            pieces[marker].append(connection.recent_eeg(seconds - REACTION_S))
        self._stage.announce(PAUSE)
        findings = judge_tests(pieces, connection.electrodes, connection.capture.source.rate_hz)
        self._stage.update(testing=None, findings=findings)


def _for_display(recent: Array, rate_hz: float, unit: str) -> tuple[Array, float]:
    """(channels, samples) in µV without drift and hum, and their rate."""
    # As steps, a long gap or an offset leaves no mark.
    steps = np.clip(np.nan_to_num(np.diff(recent.astype(float), axis=0)), -1e15, 1e15)
    band_hz = _TRACE_BAND_HZ[0], min(_TRACE_BAND_HZ[1], 0.45 * rate_hz)
    filtered = signal.sosfilt(signal.butter(4, band_hz, "bandpass", fs=rate_hz, output="sos"), steps.cumsum(axis=0), 0)
    stride = max(1, int(rate_hz / _TRACE_RATE_HZ))
    return filtered[::stride].T * microvolt_scale(filtered, rate_hz, unit)[0], rate_hz / stride
