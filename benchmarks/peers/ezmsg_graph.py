"""ezmsg in one process, with CSP and LDA as bare NumPy. Usage: ezmsg_graph.py STREAM PORT GRAPH_PORT"""

import sys
from itertools import pairwise

import ezmsg.core as ez
import numpy as np
from ezmsg.lsl.inlet import LSLInfo, LSLInletUnit
from ezmsg.sigproc.butterworthfilter import ButterworthFilter
from ezmsg.sigproc.slicer import Slicer
from ezmsg.sigproc.window import Window
from ezmsg.util.messages.axisarray import AxisArray
from mqtt_out import publisher

name, port, graph_port = sys.argv[1:]
random = np.random.default_rng(0)
filters = random.standard_normal((21, 6))
weights = random.standard_normal(6)
publish = publisher(port)


class Decide(ez.Unit):
    INPUT_SIGNAL = ez.InputStream(AxisArray)

    @ez.subscriber(INPUT_SIGNAL)
    async def decide(self, message: AxisArray) -> None:
        for window in message.data:
            score = np.log((window @ filters).var(axis=0) + 1e-12) @ weights
            last = message.axes["win"].offset + (len(window) - 1) / 160
            publish(float(last), [float(1 / (1 + np.exp(-score)))])


units = {
    "inlet": LSLInletUnit(info=LSLInfo(name=name), use_lsl_clock=True, processing_flags=0),
    "pick": Slicer(selection="0:21", axis="ch"),
    "filter": ButterworthFilter(axis="time", order=4, cuton=8, cutoff=30, coef_type="sos"),
    "window": Window(axis="time", newaxis="win", window_dur=1.0, window_shift=0.1, zero_pad_until="none"),
    "decide": Decide(),
}
links = [(first.OUTPUT_SIGNAL, second.INPUT_SIGNAL) for first, second in pairwise(units.values())]
ez.run(
    units, connections=links, force_single_process=True, graph_address=("127.0.0.1", int(graph_port)), auto_start=True
)
