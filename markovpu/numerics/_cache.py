"""Arrays that models share, kept within a fixed amount of memory.

The nodes of a grid, its interpolation weights and the distribution of the deaths do not depend on
selection or mutation, so a fit or a parameter sweep needs them only once. A key holds everything
that its arrays depend on. An answer is therefore the same, to the last bit, whatever was asked
before it.
"""

from __future__ import annotations

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np

_Arrays = TypeVar("_Arrays", bound=tuple[Any, ...])

#: Enough for the grids of about ten population sizes.
MOST_BYTES = 32 * 2**20
#: A larger entry would push out many small ones, which save more time for each byte.
_LARGEST_ENTRY = MOST_BYTES // 16
#: What Python's own objects take in an entry.
_OVERHEAD = 1024


class Cache:
    """Tuples of arrays, of which the least recently used are dropped first."""

    def __init__(self) -> None:
        self._entries: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()
        self._lock = threading.Lock()
        self.nbytes = 0

    def get(self, key: tuple[Any, ...], build: Callable[[], _Arrays]) -> _Arrays:
        """Return what `build` gives, read-only. Arrays in the key count by their contents."""
        key = tuple([part.tobytes() if isinstance(part, np.ndarray) else part for part in key])
        # Waiting could hang a process that was forked while another thread held the lock.
        if self._lock.acquire(blocking=False):
            try:
                if key in self._entries:
                    self._entries.move_to_end(key)
                    known: _Arrays = self._entries[key][0]
                    return known
            finally:
                self._lock.release()
        built = build()
        size = _OVERHEAD + sum(len(part) for part in key if isinstance(part, bytes))
        for part in built:
            if isinstance(part, np.ndarray):
                part.flags.writeable = False
                size += part.nbytes
        if size <= _LARGEST_ENTRY and self._lock.acquire(blocking=False):
            try:
                self._keep(key, built, size)
            finally:
                self._lock.release()
        return built

    def _keep(self, key: Hashable, built: tuple[Any, ...], size: int) -> None:
        if key not in self._entries:
            self._entries[key] = built, size
            self.nbytes += size
        while self.nbytes > MOST_BYTES:
            self.nbytes -= self._entries.popitem(last=False)[1][1]

    def clear(self) -> None:
        """Forget everything, so that the next call costs what the first one does."""
        with self._lock:
            self._entries.clear()
            self.nbytes = 0


SHARED = Cache()

# Until glibc's allocator has seen a block this large freed, it returns the work arrays of each
# solve to the system, and fetching their pages again takes a tenth of the next solve. Any large
# temporary array has the same effect. This one is never touched, so it takes no memory.
np.empty(4 * 2**20, dtype=np.uint8)
