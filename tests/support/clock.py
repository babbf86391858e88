"""A clock that a test sets, so that logic about time is tested without sleeping."""


class FakeClock:
    """Stands in for `time.monotonic` or LSL's `local_clock`, and moves only when it is told to."""

    def __init__(self, now_s=1000.0):
        self.now_s = now_s

    def __call__(self):
        return self.now_s

    def advance(self, seconds):
        self.now_s += seconds
