"""The live service behind `rolandic serve`: LSL streams in, decisions out over MQTT.

`run.serve` starts one `Pipeline` for each stream. A pipeline has two halves:

- On a thread, a `Worker` finds the stream, and its `Pump` feeds the samples to a `LiveDecoder`.
- On the event loop, a `Publisher` sends the resulting messages from an `Outbox` to the broker.

`recorder` saves a stream to a file instead of decoding it. Nothing here loads a training library.
"""
