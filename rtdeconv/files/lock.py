"""Opening a file as its only writer. Others may read it, and a process that dies frees it."""

import errno
import io
import os
import sys
from pathlib import Path


class TakenError(OSError):
    """Another process is writing to the file."""


class NoLocksError(OSError):
    """The drive cannot tell whether another process is writing to the file."""


def open_alone(path: Path, *, create: bool) -> io.FileIO:
    """Create a file, or open one to read and write, and keep other recorders from it.

    A new file has no other writer, so it is made even on a drive that has no locks.
    """
    return io.FileIO(path, "x" if create else "r+", opener=lambda _, flags: _open(path, flags))


if sys.platform == "win32":
    import ctypes
    import msvcrt
    from ctypes import wintypes

    _READ_AND_WRITE, _SHARE_READ, _CREATE_NEW, _OPEN_EXISTING = 0xC000_0000, 1, 1, 3
    _SHARING_VIOLATION = 32

    def _open(path: Path, flags: int) -> int:
        # A share mode needs no second step that could fail, and unlike a lock on bytes it
        # hinders no reader.
        create = ctypes.WinDLL("kernel32", use_last_error=True).CreateFileW
        word, pointer = wintypes.DWORD, wintypes.LPVOID
        create.argtypes = wintypes.LPCWSTR, word, word, pointer, word, word, pointer
        create.restype = wintypes.HANDLE
        how = _CREATE_NEW if flags & os.O_CREAT else _OPEN_EXISTING
        handle = create(str(path), _READ_AND_WRITE, _SHARE_READ, None, how, 0, None)
        if handle != wintypes.HANDLE(-1).value:
            return msvcrt.open_osfhandle(handle, os.O_NOINHERIT)
        code = ctypes.get_last_error()
        if code == _SHARING_VIOLATION:
            raise TakenError(errno.EACCES, "another program has it open")
        raise ctypes.WinError(code, ctypes.FormatError(code).rstrip("."))

else:
    import fcntl

    def _open(path: Path, flags: int) -> int:
        descriptor = os.open(path, flags, 0o666)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            taken = error.errno in (errno.EWOULDBLOCK, errno.EACCES)
            if taken or not flags & os.O_CREAT:
                os.close(descriptor)
                raise (TakenError if taken else NoLocksError)(*error.args) from None
        return descriptor
