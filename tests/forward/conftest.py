"""X displays for the tests of `forward`."""

import pytest

from tests.support.desktop import Desktop
from tests.support.requirements import require


@pytest.fixture
def desktop():
    """A display of the test's own, since held keys, locks and layouts would outlast the test."""
    with Desktop() as running:
        yield running


@pytest.fixture(scope="module")
def shared_desktop(pytestconfig):
    """A display for tests that press no key, and that set the layout themselves if it matters."""
    require(pytestconfig, "Xvfb")
    with Desktop() as running:
        yield running
