"""A cache in memory, of a bounded number of entries."""

import collections
import threading
from collections.abc import Hashable
from typing import Any


class Recent(collections.OrderedDict[Hashable, Any]):
    """A table for any threads, from which the entry longest unused goes first."""

    def __init__(self, most: int) -> None:
        super().__init__()
        self._most, self._lock = most, threading.Lock()

    def find(self, key: Hashable) -> Any:
        """The value under a key, or None."""
        with self._lock:
            if (found := self.get(key)) is not None:
                self.move_to_end(key)
            return found

    def keep(self, key: Hashable, value: Any) -> None:
        """Put a value under a key."""
        with self._lock:
            self[key] = value
            while len(self) > self._most:
                self.popitem(last=False)
