"""MNE-LSL, scikit-learn and paho. Usage: mne_script.py STREAM PORT csp_lda|tangent_space"""

import sys
import time

import pipelines
from mne_lsl.stream import StreamLSL
from mqtt_out import publisher

name, port, kind = sys.argv[1:]
pipeline = pipelines.fitted_on_noise(getattr(pipelines, kind)())
publish = publisher(port)
# Acquiring in this loop saves the second poll that its background thread would add.
stream = StreamLSL(2, name=name).connect(acquisition_delay=None, timeout=10)
stream.pick(pipelines.CHANNELS).filter(8, 30)
while True:
    stream.acquire()
    if stream.n_new_samples < 16:
        time.sleep(0.0005)
        continue
    window, stamps = stream.get_data()
    publish(float(stamps[-1]), pipeline.predict_proba(window[None])[0].tolist())
