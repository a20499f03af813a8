"""Lets a loop give signs of life while it waits for the compiler, which takes minutes on a loaded machine."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from numba.core import event  # noqa: TID251 (this part is in numba's manual, as its Event API)

_EVERY_S = 1.0


class _Listener(event.Listener):  # type: ignore[misc]
    def __init__(self, call: Callable[[], None]) -> None:
        self._call, self._thread, self._due_s = call, threading.current_thread(), 0.0

    def on_start(self, event: event.Event) -> None:
        if threading.current_thread() is self._thread and time.monotonic() >= self._due_s:
            self._due_s = time.monotonic() + _EVERY_S
            self._call()

    on_end = on_start


@contextmanager
def while_compiling(call: Callable[[], None]) -> Iterator[None]:
    """Within the block, `call` is made about once a second while this thread compiles, and on this thread."""
    with event.install_listener("numba:run_pass", _Listener(call)):
        yield
