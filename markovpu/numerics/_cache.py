"""What is costly to build and is needed again, kept within a fixed amount of memory.

Each chain has a cache for its step matrices and their squares. One more, `SHARED`, serves all
models: the nodes of a grid, its interpolation weights and the distribution of the deaths do not
depend on selection or mutation, so a fit or a parameter sweep needs them only once. A key holds
everything that its value depends on. An answer is therefore the same, to the last bit, whatever was
asked before it.
"""

from __future__ import annotations

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np

_Value = TypeVar("_Value")

#: Enough for the grids of about ten population sizes.
MOST_BYTES = 32 * 2**20
#: What Python's own objects take in an entry.
_OVERHEAD = 1024


class Cache:
    """Values with an `nbytes`, or tuples of arrays. The least recently used are dropped first.

    The latest entry stays even if it alone is over `room`, unless it is over `largest`.
    """

    def __init__(self, room: int = MOST_BYTES, largest: float = np.inf) -> None:
        self._entries: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()
        self._lock = threading.Lock()
        self.room, self._largest, self.nbytes = room, largest, 0

    @classmethod
    def within(cls, max_memory: int) -> Cache:
        """Return a cache for step matrices and their squares that leaves most memory free."""
        return cls(min(4 * MOST_BYTES, max_memory // 4))

    def get(self, key: tuple[Any, ...], build: Callable[[], _Value]) -> _Value:
        """Return what `build` gives, read-only. Arrays in the key count by content."""
        key = tuple([part.tobytes() if isinstance(part, np.ndarray) else part for part in key])
        # Waiting could hang a process that was forked while another thread held the lock.
        if self._lock.acquire(blocking=False):
            try:
                if key in self._entries:
                    self._entries.move_to_end(key)
                    known: _Value = self._entries[key][0]
                    return known
            finally:
                self._lock.release()
        built = build()
        size = _OVERHEAD + sum(len(part) for part in key if isinstance(part, bytes))
        for part in built if isinstance(built, tuple) else [built]:
            size += getattr(part, "nbytes", 0)
            if isinstance(part, np.ndarray):
                part.flags.writeable = False
        if size <= self._largest and self._lock.acquire(blocking=False):
            try:
                self._keep(key, built, size)
            finally:
                self._lock.release()
        return built

    def _keep(self, key: Hashable, built: object, size: int) -> None:
        if key not in self._entries:
            self._entries[key] = built, size
            self.nbytes += size
        while self.nbytes > self.room and len(self._entries) > 1:
            self.nbytes -= self._entries.popitem(last=False)[1][1]

    def clear(self) -> None:
        """Forget everything, so that the next call costs what the first one does."""
        with self._lock:
            self._entries.clear()
            self.nbytes = 0


#: A large entry would push out many small ones, which save more time for each byte.
SHARED = Cache(MOST_BYTES, MOST_BYTES // 16)
