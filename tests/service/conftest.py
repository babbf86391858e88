"""Fixtures that the service's tests share."""

import pytest

from rolandic import train
from rolandic.recordings.simulated import simulate


@pytest.fixture(scope="session")
def hands_feet_model():
    """A model whose labels show at once that it has taken the place of a left/right one."""
    return train([simulate(1, classes=("hands", "feet"))], "csp-lda")
