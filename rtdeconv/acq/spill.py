"""A temporary file for EEG that waits to be summed and does not fit in memory."""

import pickle
import shutil
import tempfile
import threading
from typing import IO

from rtdeconv.base.items import Item

MAX_SPILL = 4 * 2**30  # bytes
RESERVE = 5 * 2**30  # of the disk that stay free, since the recording may need them


class Spill:
    """One thread may write while another reads. The file exists only while it holds something."""

    def __init__(self, room: int) -> None:
        self._room = room
        self._file: IO[bytes] | None = None
        self._size = self._n_held = 0
        self._lock = threading.Lock()

    def write(self, item: Item) -> int | None:
        """The place to `take` it from, or None if there is no room."""
        content = pickle.dumps(item, pickle.HIGHEST_PROTOCOL)
        with self._lock:
            try:
                full = self._size + len(content) > self._room
                if full or shutil.disk_usage(tempfile.gettempdir()).free < RESERVE:
                    return None
                self._file = self._file or tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
                self._file.seek(place := self._size)
                if self._file.write(content) != len(content):
                    return None
            except OSError:
                return None
            self._size, self._n_held = place + len(content), self._n_held + 1
            return place

    def take(self, place: int) -> Item:
        with self._lock:
            assert self._file is not None
            self._file.seek(place)
            item: Item = pickle.load(self._file)
        self.forget()
        return item

    def forget(self) -> None:
        """One item is no longer needed."""
        with self._lock:
            self._n_held -= 1
            if not self._n_held:
                self._remove()

    def close(self) -> None:
        """Drop what it holds, and take no more."""
        with self._lock:
            self._room = 0
            self._remove()

    def _remove(self) -> None:
        if self._file:
            self._file.close()
        self._file, self._size = None, 0
