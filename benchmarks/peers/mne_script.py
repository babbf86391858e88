"""MNE-LSL, scikit-learn and paho. Usage: mne_script.py STREAM PORT csp_lda|tangent_space"""

import sys
import time

import pipelines
from mne_lsl.lsl import local_clock
from mne_lsl.stream import StreamLSL
from mqtt_out import publisher

HOP = 16
HOP_S = 0.1
POLL_S = 0.0002

name, port, kind = sys.argv[1:]
pipeline = getattr(pipelines, kind)()
started = local_clock()
pipelines.fitted_on_noise(pipeline)
fitting_s = local_clock() - started
publish = publisher(port)
# Acquiring in this loop saves the second poll that its background thread would add.
stream = StreamLSL(1, name=name).connect(acquisition_delay=None, timeout=10)
stream.pick(pipelines.CHANNELS).filter(8, 30)
publisher(port, "peer-connected")(local_clock() - fitting_s, [])  # a real script would load its model
while True:
    stream.acquire()
    if stream.n_new_samples < HOP:
        time.sleep(POLL_S)
        continue
    window, stamps = stream.get_data()
    publish(float(stamps[-1]), pipeline.predict_proba(window[None])[0].tolist())
    # MNE-LSL cannot wait for samples. Sleeping until they are due keeps polling out of its CPU time.
    time.sleep(max(0.0, stamps[-1] + HOP_S - POLL_S - local_clock()))
