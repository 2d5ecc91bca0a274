"""Linear algebra on one thread."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_controller = cache(ThreadpoolController)


@contextmanager
def one_thread() -> Iterator[None]:
    """Threads slow matrices of this size down, take cores from the solver, and change the rounding."""
    with _controller().limit(limits=1):
        yield
