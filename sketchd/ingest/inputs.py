"""The files behind the names on the command line: folders are listed, and archives opened."""

import io
import os
import re
import tarfile
import zipfile
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from typing import Self, cast

from sketchd._text import printable
from sketchd.ingest.source import SPREADSHEET, TAR, ZIP, Source, name_of, reading
from sketchd.ingest.tally import IngestError

# What tools leave beside the data: hidden files, macOS's resource forks, and Spark's markers.
CLUTTER = re.compile(
    r"(?:^|/)(?:\.(?!\.?/)|__MACOSX/|_temporary/|_(?:SUCCESS|(?:common_)?metadata)$)"
)
_DOCUMENTS = {"[Content_Types].xml", "META-INF/manifest.xml"}  # Office's and OpenDocument's
_ROTATED = re.compile(r"(.*?)(?:\.(\d{1,3})|[-.](\d{4}[-\d]{4,}))?(?:\.(?:gz|bz2|xz|zst))?", re.S)


def expand(paths: Iterable[str]) -> list[str]:
    """Each folder becomes its files, at any depth, with rotated logs oldest first."""
    return [each for path in paths for each in (_listing(path) if os.path.isdir(path) else [path])]


def _listing(folder: str) -> list[str]:
    def refuse(error: OSError) -> None:
        raise IngestError(f"cannot read {printable(str(error.filename))}: {error.strerror}")

    found = [
        path
        for parent, _, names in os.walk(folder, onerror=refuse)
        for path in (os.path.join(parent, name) for name in names)
        if os.path.isfile(path) and not CLUTTER.search(os.path.relpath(path, folder))
    ]
    if not found:
        raise IngestError(f"the folder {printable(folder)} has no files")
    # A link such as `current` beside the file that it points to must not count it twice.
    return sorted({os.path.realpath(path): path for path in found}.values(), key=_age)


def _age(path: str) -> tuple[str, int, bool, str, str]:
    found = _ROTATED.fullmatch(path)
    assert found
    stem, number, date = found.groups("")
    return stem, -int(number or -1), not date, date, path


class _WholeHeader(tarfile.TarInfo):
    """`tarfile` takes a damaged or missing header for the end of the archive."""

    @classmethod
    def fromtarfile(cls, archive: tarfile.TarFile) -> Self:
        try:
            return super().fromtarfile(archive)
        except tarfile.HeaderError as error:
            if type(error).__name__ == "EOFHeaderError":
                raise
            raise tarfile.ReadError("the archive is damaged or cut short") from None


def members(archive: Source) -> Generator[Source]:
    """The files of an archive whose head has been read. Each is good until the next."""
    with reading(archive.name):
        for name, size, stream in _zip(archive) if archive.kind == ZIP else _tar(archive):
            with closing(stream):
                yield Source(f"{archive.name}:{name}", cast(io.FileIO, stream), size)


def _zip(source: Source) -> Iterator[tuple[str, int, io.IOBase]]:
    with zipfile.ZipFile(source.seekable()) as archive:
        if _DOCUMENTS & set(archive.namelist()):
            raise IngestError(f"{source.name} {SPREADSHEET}")
        for entry in sorted(archive.infolist(), key=lambda entry: _age(entry.filename)):
            link = entry.external_attr >> 28 == 0o12
            if entry.is_dir() or link or CLUTTER.search(entry.filename):
                continue
            if entry.flag_bits & 1:
                raise IngestError(f"{source.name} is encrypted; unpack it first")
            yield entry.filename, entry.file_size, cast(io.IOBase, archive.open(entry))


def _tar(source: Source) -> Iterator[tuple[str, int, io.IOBase]]:
    assert source.kind == TAR
    stream = source.from_the_start()
    with tarfile.open(fileobj=stream, mode="r|", tarinfo=_WholeHeader) as archive:
        while entry := archive.next():
            # The list of entries would grow with the archive.
            archive.members.clear()  # type: ignore[attr-defined]
            if entry.isfile() and not CLUTTER.search(entry.name):
                yield entry.name, entry.size, cast(io.IOBase, archive.extractfile(entry))
    while stream.read(1 << 16):  # a compressed stream's checksum is at its end
        pass


class Opener:
    """Opens one file at a time. An archive stays open, so reading it in order takes one pass."""

    def __init__(self) -> None:
        self._file: Source | None = None
        self._member: Source | None = None
        self._members: Generator[Source] | None = None
        self._path, self._next = "", 0

    def open(self, path: str, member: int | None) -> Source:
        """The file, or the archive's member with this index. Its head has been read."""
        if member is None or path != self._path or member < self._next:
            self.close()
            self._file = Source(path)
            self._file.head()
            if member is None:
                return self._file
            self._path, self._members = path, members(self._file)
        assert self._members
        while self._next <= member:
            if self._member:
                self._member.close()
            self._member, self._next = next(self._members, None), self._next + 1
        if self._member is None:
            raise IngestError(f"{name_of(path)} changed while it was being read")
        self._member.head()
        return self._member

    def close(self) -> None:
        for each in (self._member, self._members, self._file):
            if each:
                each.close()
        self._file = self._member = self._members = None
        self._path, self._next = "", 0
