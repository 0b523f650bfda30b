"""Every operation on the data folder, so that tests can put a fake disk in its place."""

import contextlib
import errno
import fcntl
import mmap
import os
from collections.abc import Iterator, Sequence
from pathlib import Path

Piece = bytes | bytearray | memoryview
Contents = bytes | mmap.mmap

LOCK = "lock"
_ZEROS = bytes(1 << 20)
_UNSUPPORTED = (errno.EINVAL, errno.ENOTSUP, errno.EOPNOTSUPP, errno.ENOTTY)


class InUseError(OSError):
    """Another process holds the folder."""


def reason(error: BaseException) -> str:
    return getattr(error, "strerror", None) or str(error) or type(error).__name__


@contextlib.contextmanager
def _if_supported() -> Iterator[None]:
    """Passes over an operation that this file system does not have, but not one that fails."""
    try:
        yield
    except OSError as error:
        if error.errno not in _UNSUPPORTED:
            raise


class Disk:
    def __init__(self, path: Path) -> None:
        self.path = path

    def make(self) -> None:
        if not self.path.exists():
            self.path.mkdir(0o700, parents=True, exist_ok=True)
            Disk(self.path.parent).sync_folder()

    @contextlib.contextmanager
    def locked(self, *, reading: bool = False) -> Iterator[None]:
        """A forked child does not inherit this kind of lock, so it ends when its owner dies."""
        if reading and not (self.path / LOCK).exists():
            yield
            return
        file = os.open(self.path / LOCK, os.O_RDONLY if reading else os.O_RDWR | os.O_CREAT, 0o600)
        try:
            try:
                fcntl.lockf(file, (fcntl.LOCK_SH if reading else fcntl.LOCK_EX) | fcntl.LOCK_NB)
            except (BlockingIOError, PermissionError):
                raise InUseError("another sketchd is using it") from None
            yield
        finally:
            os.close(file)

    def names(self) -> list[str]:
        return os.listdir(self.path)

    def sizes(self) -> dict[str, int]:
        found = {}
        for name in self.names():
            with contextlib.suppress(FileNotFoundError):  # a snapshot may be ending meanwhile
                found[name] = os.lstat(os.path.join(self.path, name)).st_size
        return found

    def free(self) -> int:
        """Bytes. A file system that does not say is taken to have plenty."""
        with contextlib.suppress(OSError):
            if (facts := os.statvfs(self.path)).f_blocks:
                return facts.f_bavail * facts.f_frsize
        return 1 << 62

    def read(self, name: str) -> Contents:
        """Mapped, so that a large sketch is not copied on its way in."""
        with (self.path / name).open("rb") as file:
            if not os.fstat(file.fileno()).st_size:
                return b""
            return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)

    def create(self, name: str) -> int:
        """Always a new file: a dead server's child may still be writing to the old one."""
        self.remove(name)
        return os.open(self.path / name, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)

    def open(self, name: str) -> int:
        return os.open(self.path / name, os.O_WRONLY)

    def write(self, file: int, pieces: Sequence[Piece], at: int, size: int) -> None:
        """`size` is that of the pieces together."""
        done = os.pwritev(file, pieces, at)
        if done < size:
            data = memoryview(b"".join(pieces))
            while done < size:
                done += os.pwrite(file, data[done:], at + done)

    def allocate(self, file: int, start: int, end: int) -> None:
        """Claim space past the end of the data. It reads as zeros."""
        if hasattr(os, "posix_fallocate"):
            with _if_supported():
                return os.posix_fallocate(file, start, end - start)
        while start < end:
            start += os.pwrite(file, _ZEROS[: end - start], start)

    def truncate(self, file: int, size: int) -> None:
        os.ftruncate(file, size)

    def sync(self, file: int) -> None:
        if hasattr(fcntl, "F_FULLFSYNC"):  # on macOS, fsync stops at the drive's cache
            with _if_supported():
                fcntl.fcntl(file, fcntl.F_FULLFSYNC)
                return
        getattr(os, "fdatasync", os.fsync)(file)

    def close(self, file: int) -> None:
        with contextlib.suppress(OSError):  # what matters has been synced, or has been given up
            os.close(file)

    def rename(self, old: str, new: str) -> None:
        os.replace(self.path / old, self.path / new)

    def remove(self, name: str) -> None:
        (self.path / name).unlink(missing_ok=True)

    def sync_folder(self) -> None:
        folder = os.open(self.path, os.O_RDONLY)
        try:
            with _if_supported():
                os.fsync(folder)
        finally:
            os.close(folder)
