"""Memory that a host shares with its campaign, and memory with a guard page."""

import ctypes
import mmap
import os
import tempfile
import weakref

import numpy as np


class SharedMemory:
    """A nameless file that two processes map. It only grows."""

    def __init__(self, descriptor: int | None = None) -> None:
        if descriptor is None and hasattr(os, "memfd_create"):
            descriptor = os.memfd_create("mcdisp")
        elif descriptor is None:
            with tempfile.TemporaryFile() as file:
                descriptor = os.dup(file.fileno())
        self.descriptor, self._bytes = descriptor, np.zeros(0, np.uint8)
        weakref.finalize(self, os.close, descriptor)

    def view(self, size: int) -> np.ndarray:
        """Its first bytes. Views that were taken before stay valid."""
        if size > len(self._bytes):
            if os.fstat(self.descriptor).st_size < size:
                os.ftruncate(self.descriptor, size)
            self._bytes = np.frombuffer(mmap.mmap(self.descriptor, size), np.uint8)
        return self._bytes[:size]


def guarded(size: int) -> np.ndarray:
    """Zeroed bytes, aligned to 64, between two pages that fault when they are touched."""
    page, size = mmap.PAGESIZE, size + -size % 64
    end = page + size + -size % page
    whole = np.frombuffer(mmap.mmap(-1, end + page, mmap.MAP_PRIVATE), np.uint8)
    for edge in (0, end):
        ctypes.CDLL(None).mprotect(ctypes.c_void_p(address(whole) + edge), ctypes.c_size_t(page), 0)
    return whole[end - size : end]


def address(array: np.ndarray) -> int:
    """Of its first element."""
    return array.__array_interface__["data"][0]
