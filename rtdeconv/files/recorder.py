"""Recording a run to XDF, on a thread of its own so that monitoring never waits for the disk."""

import io
import logging
import os
import shutil
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any

from rtdeconv.base.closing import Closing
from rtdeconv.base.errors import InputError
from rtdeconv.base.items import Chunk, Item, Notice, Stream
from rtdeconv.files.lock import NoLocksError, TakenError, open_alone
from rtdeconv.files.xdf_format import BOUNDARY_MARK, MAGIC, Tag, pack_chunk
from rtdeconv.files.xdf_index import Index
from rtdeconv.files.xdf_items import Encoder, file_header

MAX_BACKLOG = 128 << 20  # bytes held in memory while the disk does not take them
_ITEM_COST = 400  # bytes of memory around an item's arrays
_BATCH = 1 << 20  # bytes
_PERIOD = 0.25  # s between writes
_SYNC_PERIOD = 1.0
_BOUNDARY_PERIOD = 10.0
_SLOW = 3.0  # s behind, from which the disk is reported
_PATIENCE = 20.0  # s that `close` waits for a disk that takes nothing
_LOW_SPACE = 600.0  # s of recording left, from which that is reported


class Recorder(Closing):
    """Writes items to an XDF file. Use it as a context manager, or call `close`.

    While the disk is full or slow, items wait in memory and writing is tried again. Beyond
    `max_backlog` bytes EEG is left out, and the file's log says so.

    Parameters
    ----------
    path : path
        A new file; with `resume`, a recording to continue.
    settings : dict
        The analysis settings, as strict JSON. A resumed file keeps those that it has.
    resume : bool
        Append to `path`. Bytes after its last whole chunk are moved to ``path.torn`` first.

    Attributes
    ----------
    n_bytes : int
        The size of the file.
    next_id : int
        A stream id above all that the file held when it was opened.
    """

    def __init__(
        self,
        path: str | Path,
        settings: dict[str, Any],
        resume: bool = False,
        *,
        max_backlog: int = MAX_BACKLOG,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.path = Path(path)
        self.next_id, first_number = 1, 1
        if resume:
            self._file, index = _reopen(self.path)
            self.next_id += max([0, *(entry.stream.id for entry in index.entries.values())])
            first_number = index.next_number
        else:
            self._file = _create(self.path, file_header(settings))
        self.n_bytes = self._file.seek(0, os.SEEK_END)
        self._encoder = Encoder(first_number)
        self._max_backlog, self._clock = max_backlog, clock
        self._lock = threading.Lock()  # guards the queue, the backlog and the notices
        self._queue: deque[tuple[Item | Notice, int]] = deque()
        self._backlog = 0
        self._notices: deque[Notice] = deque(maxlen=100)
        self._marker_ids: set[int] = set()
        self._n_dropped = 0  # samples, since the last that was kept
        self._failure: str | None = None
        self._reported: str | None = None
        self._caught_up = self._synced = self._marked = clock()
        self._began = (clock(), self.n_bytes)
        self._space_reported = False
        self._unwritten = b""
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="recorder", daemon=True)
        self._thread.start()

    def write(self, item: Item) -> None:
        """Queue an item, and return at once. Its arrays must not be changed afterwards."""
        size, limit = _ITEM_COST, self._max_backlog * 1.25  # the rest is kept for small items
        bulky = isinstance(item, Chunk) and item.stream not in self._marker_ids
        if isinstance(item, Stream) and item.role == "markers":
            self._marker_ids.add(item.id)
        if isinstance(item, Chunk):
            size += item.data.nbytes + item.stamps.nbytes
        if bulky:  # after an overflow, wait for real room, so that there is one gap and not many
            limit = self._max_backlog / (2 if self._n_dropped else 1)
        with self._lock:
            if self._backlog > limit and not isinstance(item, Stream):
                self._n_dropped += len(item.stamps) if isinstance(item, Chunk) else 0
                return
            if bulky:
                self._note_dropped()
            self._queue.append((item, size))
            self._backlog += size

    def _note_dropped(self) -> None:
        if self._n_dropped:
            message = f"{self._n_dropped} samples are missing from {self.path}: disk trouble."
            notice = Notice("recording-gap", message, "error", {"samples": self._n_dropped})
            self._queue.append((notice, 0))
            self._notices.append(notice)
            self._n_dropped = 0

    def _state(self) -> tuple[str, str] | None:
        """What is wrong, and what becomes of the data."""
        cause = self._failure
        if cause is None and not self._file.closed and self._clock() - self._caught_up > _SLOW:
            cause = "the disk is too slow"
        if self._n_dropped:
            return cause or "the disk is too slow", "EEG IS BEING LOST."
        if cause is None:
            return None
        if self._closing.is_set():
            return cause, "The end of the recording is LOST."
        return cause, "Data waits in memory until that is mended."

    @property
    def trouble(self) -> str | None:
        """A sentence on what is wrong with the recording now, or None."""
        state = self._state()
        return state and f"Not recording to {self.path}: {state[0]}. {state[1]}"

    def take_notices(self) -> list[Notice]:
        """What has gone wrong, or right again, since the last call."""
        with self._lock:
            notices, trouble = list(self._notices), self.trouble
            self._notices.clear()
            if trouble != self._reported:
                self._reported = trouble
                notices.append(
                    Notice("recording-trouble", trouble, "error")
                    if trouble
                    else Notice("recording-restored", f"Recording to {self.path} again.", "info")
                )
        return notices

    def _run(self) -> None:
        finished = False
        while not finished:
            finished = self._closing.wait(_PERIOD)
            try:
                self._drain(finished)
                self._failure = None
            except OSError as error:
                self._failure = error.strerror or str(error)
        with suppress(OSError):
            self._file.close()

    def _drain(self, last: bool) -> None:
        # Until the queue is empty, each batch is followed by the next without a pause.
        while True:
            now = self._clock()
            self._unwritten = self._unwritten or self._next_batch()
            self._flush()
            if last and not self._queue:
                self._unwritten = self._encoder.finish()
                self._flush()
            if (last and not self._queue) or now - self._synced >= _SYNC_PERIOD:
                self._sync(now)
            if not self._queue or (not last and self._backlog < _BATCH):
                self._caught_up = now
                return

    def _next_batch(self) -> bytes:
        parts, total = [], 0
        while self._queue and total < _BATCH:
            with self._lock:
                item, size = self._queue.popleft()
                self._backlog -= size
            total += size
            try:
                parts.append(self._encoder.encode(item))
            except Exception as error:  # one bad item must not end the recording
                logging.getLogger(__name__).exception("An item could not be recorded.")
                message = f"Left out of {self.path}: one {type(item).__name__} ({error!r})."
                self._notify(Notice("recording-gap", message, "error"))
        if parts and self._clock() - self._marked >= _BOUNDARY_PERIOD:
            self._marked = self._clock()
            parts.append(pack_chunk(Tag.BOUNDARY, BOUNDARY_MARK))
        return b"".join(parts)

    def _flush(self) -> None:
        """Write the batch wholly or not at all, so that the file ends with a whole chunk."""
        try:
            self._file.seek(self.n_bytes)
            _write_all(self._file, self._unwritten)
        except OSError:
            with suppress(OSError):
                self._file.truncate(self.n_bytes)
            raise
        self.n_bytes += len(self._unwritten)
        self._unwritten = b""

    def _sync(self, now: float) -> None:
        os.fsync(self._file.fileno())
        self._synced = now
        if self._space_reported or now - self._began[0] < 10:
            return
        rate = (self.n_bytes - self._began[1]) / (now - self._began[0])
        with suppress(OSError):
            if (free := shutil.disk_usage(self.path.parent).free) < rate * _LOW_SPACE:
                self._space_reported = True
                message = f"The disk of {self.path} will be full in {free / rate / 60:.0f} min."
                self._notify(Notice("recording-space", message))

    def _notify(self, notice: Notice) -> None:
        with self._lock:
            self._notices.append(notice)

    def close(self) -> None:
        """Write what is left. Afterwards, `trouble` says if that failed."""
        with self._lock:
            self._note_dropped()
        self._closing.set()
        written = -1
        while self._thread.is_alive() and written != self.n_bytes:
            written = self.n_bytes
            self._thread.join(_PATIENCE)


def _write_all(file: io.FileIO, content: bytes) -> None:
    rest = memoryview(content)
    while rest:
        rest = rest[file.write(rest) :]


def _create(path: Path, header: bytes) -> io.FileIO:
    if path.suffix.lower() != ".xdf":
        raise InputError(f"A recording is an XDF file. Name it {path.stem or 'recording'}.xdf.")
    try:
        file = open_alone(path, create=True)
    except FileExistsError:
        raise InputError(
            f"{path} exists, and a recording is never overwritten. "
            "Choose another name, or add --resume to continue it."
        ) from None
    except OSError as error:
        raise InputError(f"Cannot record to {path}: {error.strerror}.") from None
    try:
        _write_all(file, header)
    except OSError as error:
        file.close()
        path.unlink()
        raise InputError(f"Cannot record to {path}: {error.strerror}.") from None
    return file


def _reopen(path: Path) -> tuple[io.FileIO, Index]:
    try:
        file = open_alone(path, create=False)
    except TakenError:
        raise InputError(
            f"Another process is recording to {path}, or has it open. Stop it first."
        ) from None
    except NoLocksError:
        raise InputError(
            f"The drive of {path} has no locks, so a run that is still recording to it would go "
            "unnoticed and be damaged. Copy the file to a local disk, and resume the copy."
        ) from None
    except OSError as error:
        raise InputError(f"Cannot resume {path}: {error.strerror}.") from None
    try:
        index = Index(path)
        if index.settings is None or file.read(len(MAGIC)) != MAGIC:
            raise InputError(f"{path} is not as `rtdeconv run` wrote it, so it cannot be resumed.")
        if path.stat().st_size > index.end:
            names = (Path(f"{path}.torn{n if n > 1 else ''}") for n in count(1))
            with next(name for name in names if not name.exists()).open("xb") as torn:
                file.seek(index.end)
                shutil.copyfileobj(file, torn)
                torn.flush()
                os.fsync(torn.fileno())
            file.truncate(index.end)
        # Should the old part be damaged, readers find their way again here.
        file.seek(index.end)
        _write_all(file, pack_chunk(Tag.BOUNDARY, BOUNDARY_MARK))
    except BaseException:
        file.close()
        raise
    return file, index
