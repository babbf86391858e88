"""MQTT: the client, the message types and the embedded broker."""
