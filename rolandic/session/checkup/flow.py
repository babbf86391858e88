"""Runs the electrode check on the page: live traces, contact, the naming of electrodes, and the signal tests."""

import asyncio
from collections import defaultdict
from collections.abc import Callable
from math import ceil

import numpy as np
from scipy import signal

from rolandic.dsp.gaps import with_short_gaps_filled
from rolandic.eeg.markers import FISTS, PAUSE
from rolandic.eeg.units import microvolt_scale
from rolandic.errors import RolandicError
from rolandic.session.checkup.contact import ElectrodeCheck, check_electrodes
from rolandic.session.checkup.electrode_names import channel_names, presets_for
from rolandic.session.checkup.signal_tests import PHASES, REACTION_S, judge_tests
from rolandic.session.connection import Connection
from rolandic.utils.arrays import Array

#: Contact is judged by this much of the latest signal.
_JUDGED_S = 3.0
#: The traces show this much of it.
_SHOWN_S = 6.0
_MOST_TRACES = 16
#: The traces are decimated to no less than this rate.
_TRACE_RATE_HZ = 80.0
_TRACE_BAND_HZ = (2.0, 30.0)
#: Steps between samples are clipped to this size, so that filtering them cannot overflow.
_LARGEST_STEP = 1e15
#: The page's name for the phase of the fists, for a person who does not move.
_IMAGINED_FISTS = "imagined-fists"


class Checkup:
    """The step between the choice of a stream and an activity, in which the person gets the electrodes to work.

    ``doubt`` is a warning about the stream's own electrode names, which is shown until other names are given.
    """

    def __init__(self, connection: Connection, doubt: str | None, may_rename: bool) -> None:
        self._connection = connection
        self._stage = connection.stage
        self._doubt = doubt
        # `--channels` selects channels by their names, so it rules out renaming them.
        self._may_rename = may_rename and not connection.options.channels

    async def run(self, admit: Callable[[Connection], None]) -> bool:
        """Show the check. Return True when the person starts, or False if they go back to the choice of a stream.

        ``admit`` is called when they start. If it raises, the page shows the problem and the check goes on.
        """
        connection = self._connection
        stage = self._stage
        presets = presets_for(len(connection.electrodes)) if self._may_rename else None
        stage.update(step="check", electrodes=None, findings=[], testing=None, presets=presets)
        while True:
            request = await connection.next_request()
            if request.action == "back":
                return False
            try:
                if request.action == "start":
                    admit(connection)
                    stage.update(problem=None)
                    return True
                if request.action == "name" and self._may_rename:
                    await connection.rename(channel_names(request.value, connection.recorder.source.layout))
                    stage.update(problem=None, findings=[])
            except RolandicError as error:
                stage.update(problem=str(error))
            if request.action == "test":
                await self._run_signal_tests(is_imagined=request.value == "imagined")
            self._show_electrodes()

    def _show_electrodes(self) -> None:
        """Send the page the state of each electrode and the traces, or tell it that there is no signal to judge."""
        connection = self._connection
        recorder = connection.recorder
        recent = connection.recent_eeg(_SHOWN_S)
        rate_hz = recorder.source.rate_hz
        names = connection.electrodes
        has_one_second = len(recent) >= rate_hz
        check = None
        if names and has_one_second and not self._stage.state["silent"]:
            recent = with_short_gaps_filled(recent, rate_hz)
            judged = recent[-round(_JUDGED_S * rate_hz) :]
            check = check_electrodes(judged, names, rate_hz, recorder.unit)
        if check is None:
            self._stage.update(electrodes=None)
            return
        check.advice.extend(recorder.source.layout.warnings)
        if self._doubt and not recorder.source.corrections.channel_names:
            check.advice.insert(0, self._doubt)
        self._stage.update(electrodes=check)
        self._send_traces(recent, check)

    def _send_traces(self, recent: Array, check: ElectrodeCheck) -> None:
        """Send the page the traces to draw. Of a large cap, it gets only every n-th electrode."""
        recorder = self._connection.recorder
        count = len(check.channels)
        shown = slice(None, None, ceil(count / _MOST_TRACES))
        traces_uv, trace_rate_hz = _for_display(recent[:, shown], recorder.source.rate_hz, recorder.unit)
        description = {
            "channels": check.channels[shown],
            "channel_quality": check.states[shown],
            "rate_hz": trace_rate_hz,
            "count": count,
        }
        self._stage.send({"kind": "traces", "signal": description, "traces": traces_uv.round(1).tolist()})

    async def _run_signal_tests(self, is_imagined: bool) -> None:
        """Prompt the person through the signal tests, and show the findings. They may only imagine the fists."""
        connection = self._connection
        pieces = defaultdict(list)
        self._stage.update(findings=[])
        for marker, seconds in PHASES:
            self._stage.update(testing=_IMAGINED_FISTS if is_imagined and marker == FISTS else marker)
            self._stage.announce(marker)
            await asyncio.sleep(seconds / connection.inlet.speed)
            pieces[marker].append(connection.recent_eeg(seconds - REACTION_S))
        self._stage.announce(PAUSE)
        findings = judge_tests(pieces, connection.electrodes, connection.recorder.source.rate_hz, is_imagined)
        self._stage.update(testing=None, findings=findings)


def _for_display(recent: Array, rate_hz: float, unit: str) -> tuple[Array, float]:
    """Filter out drift and hum, and decimate. Return the traces as (channels, samples) in µV, and their rate in Hz."""
    # Summing the steps between samples removes the offset and bridges long gaps, so neither makes the filter ring.
    steps = np.nan_to_num(np.diff(recent.astype(float), axis=0))
    continuous = np.clip(steps, -_LARGEST_STEP, _LARGEST_STEP).cumsum(axis=0)
    # The band must end below the Nyquist frequency, even for a slow stream.
    band_hz = (_TRACE_BAND_HZ[0], min(_TRACE_BAND_HZ[1], 0.45 * rate_hz))
    sections = signal.butter(4, band_hz, "bandpass", fs=rate_hz, output="sos")
    filtered = signal.sosfilt(sections, continuous, axis=0)
    stride = max(1, int(rate_hz / _TRACE_RATE_HZ))
    return filtered[::stride].T * microvolt_scale(filtered, rate_hz, unit)[0], rate_hz / stride
