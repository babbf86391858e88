"""Carries data between processes: EEG and markers over LSL, and decisions over MQTT."""
