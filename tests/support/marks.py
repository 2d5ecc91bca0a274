"""Cases of a test that `make test` leaves to `make test-all`."""

import pytest


def slow(*values):
    return [pytest.param(value, marks=pytest.mark.slow) for value in values]
