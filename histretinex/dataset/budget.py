"""A bound on the pixels, or the cores, that threads hold at once."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager


class Budget:
    """Lets threads in, in turn, while their pixels fit. A picture beyond it goes in alone."""

    def __init__(self, pixels: int) -> None:
        self._total = self._free = pixels
        self._turn = threading.Lock()  # or small pictures would keep a large one waiting for ever
        self._changed = threading.Condition()

    @contextmanager
    def share(self) -> Iterator[Callable[[int], None]]:
        """Give a function that waits until so many pixels fit, and holds them for the block."""
        held = 0

        def reserve(pixels: int) -> None:
            nonlocal held
            self._release(held)  # two threads that each held some could wait for each other
            held = 0
            wanted = min(pixels, self._total)
            with self._turn, self._changed:
                self._changed.wait_for(lambda: self._free >= wanted)
                self._free -= wanted
                held = wanted

        try:
            yield reserve
        finally:
            self._release(held)

    def _release(self, pixels: int) -> None:
        with self._changed:
            self._free += pixels
            self._changed.notify_all()
