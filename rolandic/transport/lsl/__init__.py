"""Lab Streaming Layer: finds streams, reads and writes them, and relates their clocks to ours."""
