"""Decode without LSL or MQTT. Usage: python decoder.py MODEL RECORDING"""

import sys

from rolandic import Command, Decoder, Trial, load_model, read_recording

model = load_model(sys.argv[1])
recording = read_recording(sys.argv[2])
decoder = Decoder(model, channels=recording.channels + recording.eog_channels, rate_hz=recording.rate_hz)

# Each cue of a known class opens a trial, which comes out of `push` when it has ended.
for cue in recording.cues:
    decoder.cue(cue.marker, cue.onset_s)

# A chunk is shaped (samples, channels), in microvolts. Chunks of any size give the same decisions.
for start in range(0, len(recording.signal), 32):
    for decision in decoder.push(recording.signal[start : start + 32]):
        if isinstance(decision, Command):
            print(f"{decision.time_s:6.1f} s  command {decision.label}")
        elif isinstance(decision, Trial):
            print(f"{decision.time_s:6.1f} s  trial {decision.label}, truly {decision.truth}")
