"""The recording of a run: none, a new file, or one that is continued after a crash."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from rtdeconv.base.closing import Closing
from rtdeconv.base.errors import InputError
from rtdeconv.base.items import Item, Lost, Notice, Stream
from rtdeconv.files.reader import open_recording
from rtdeconv.files.recorder import Recorder
from rtdeconv.files.recording import Recording
from rtdeconv.pipeline.settings import Settings


def open_earlier(path: Path) -> Recording:
    """A recording to resume."""
    if not path.is_file():
        raise InputError(f"There is no {path} to resume. Leave out --resume to begin a recording.")
    recording = open_recording(path) if path.suffix.lower() == ".xdf" else None
    if recording is None or recording.settings is None:
        raise InputError(f"{path} was not recorded by `rtdeconv run`, so it cannot be resumed.")
    return recording


class Archive(Closing):
    """Takes every item of a run. With no `path` it keeps nothing, and says so.

    `earlier` is the recording at `path` as it was before this run, from `open_earlier`.
    """

    def __init__(
        self, path: Path | None, settings: Settings, earlier: Recording | None = None
    ) -> None:
        self.path, self.earlier = path, earlier
        self.first_id = 1
        self._recorder: Recorder | None = None
        self._used = earlier is not None
        self.active = path is not None
        if path is not None:
            self._recorder = Recorder(path, settings.stored(), resume=self._used)
            self.first_id = self._recorder.next_id

    @property
    def trouble(self) -> str | None:
        return self._recorder.trouble if self._recorder else None

    def last_streams(self) -> dict[str, Stream]:
        """The stream that each role had at the end of the earlier part."""
        streams = sorted(self.earlier.streams if self.earlier else [], key=lambda s: s.id)
        return {stream.role: stream for stream in streams if stream.role}

    def seam(self) -> Iterator[Item]:
        """What must come between the earlier part and this run."""
        for stream in self.last_streams().values():
            yield Lost(stream.id, "the daemon was restarted")

    def write(self, item: Item) -> None:
        if self._recorder and self.active:
            self._used = self._used or isinstance(item, Stream)
            self._recorder.write(item)

    def take_notices(self) -> list[Notice]:
        return self._recorder.take_notices() if self._recorder else []

    def status(self) -> dict[str, Any]:
        return {
            "active": self.active,
            "path": None if self.path is None else str(self.path),
            "absolute_path": None if self.path is None else str(self.path.absolute()),
            "bytes": self._recorder.n_bytes if self._recorder and self._used else 0,
            "trouble": self.trouble,
        }

    def close(self) -> None:
        """Write what is left. A new file that got no stream is removed, to free its name."""
        if self._recorder and self.active:
            self.active = False
            self._recorder.close()
            if not self._used:
                with suppress(OSError):
                    self._recorder.path.unlink()
