"""The base of whatever holds a file or a socket until it is closed."""

from collections.abc import Callable
from typing import Self


class Closing:
    """Closed at the end of a ``with`` block."""

    close: Callable[..., None]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
