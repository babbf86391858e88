"""LSL inlets and outlets, the MQTT client, the embedded broker and the message types."""
