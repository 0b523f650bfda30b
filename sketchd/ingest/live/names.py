"""The files that the arguments name, and the names that rotation gives them."""

import fnmatch
import glob
import os
import re
import stat
from typing import NamedTuple

from sketchd.ingest.source import name_of
from sketchd.ingest.tally import IngestError

_PACKED = re.compile(r"\.(?:gz|bz2|xz|zst)$")
_STAMP = r"[._-]\d[\d._T:-]*"
_AT_END = re.compile(rf"{_STAMP}$")  # app.log.1, app.log-20240301
_INSIDE = re.compile(rf"{_STAMP}(?=\.[A-Za-z]+$)")  # app.1.log, app-2024-03-01.log


class Entry(NamedTuple):
    path: str  # with links resolved
    origin: str
    status: os.stat_result
    rank: int  # its origin's place among the arguments' files
    named: bool = False  # by an argument, and not just found beside such a file

    @property
    def identity(self) -> tuple[int, int]:
        return self.status.st_dev, self.status.st_ino


def unpacked(path: str) -> str:
    return _PACKED.sub("", path)


def rotated_from(path: str) -> list[str]:
    """The names that this may have been rotated from, with a stamp at the end or inside."""
    plain = unpacked(path)
    folder, name = os.path.split(plain)
    found = [plain] if plain != path else []
    for pattern in (_AT_END, _INSIDE):
        if stamp := pattern.search(name):  # of app-2.1, the name may be app or app-2
            cuts = [cut.start() for cut in re.finditer(r"[._-](?=\d)", stamp[0])]
            stems = [name[: stamp.start() + cut] + name[stamp.end() :] for cut in cuts]
            found += [os.path.join(folder, stem) for stem in stems]
    return found


def is_pattern(argument: str) -> bool:
    return bool(re.search(r"[*?[]", argument)) and not os.path.lexists(argument)


def covered(arguments: list[str], path: str) -> bool:
    """Would the arguments name this file, if it were there?"""
    return any(
        path == each
        or path.startswith(each + "/")
        or (
            fnmatch.fnmatchcase(path, each.replace("**/", "*"))
            and ("**" in each or path.count("/") == each.count("/"))
        )
        for each in arguments
    )


def look(path: str) -> os.stat_result | None:
    try:
        return os.stat(path)
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError as error:
        raise IngestError(f"cannot read {name_of(path)}: {error.strerror}") from None


def in_folder(folder: str) -> dict[str, int]:
    """The inode of each file."""
    try:
        with os.scandir(folder) as found:
            return {each.path: each.inode() for each in found}
    except OSError:
        return {}


def _expand(argument: str) -> list[str]:
    if os.path.isdir(argument):
        argument = f"{glob.escape(argument)}/**"
    elif not is_pattern(argument):
        return [argument]
    paths = [path for path in glob.glob(argument, recursive=True) if os.path.isfile(path)]
    return sorted(paths, key=lambda path: re.sub(r"\d+", lambda n: n[0].zfill(20), path))


def listing(arguments: list[str], origins: set[str]) -> dict[str, Entry]:
    """The named files, and those whose names say that they were rotated from one.

    `origins` are names that the job has read before, which need not exist now.
    """
    named: dict[str, int] = {}
    for argument in arguments:
        for path in _expand(argument):
            named.setdefault(path, len(named))
    ranks = dict.fromkeys(origins, -1) | named
    real = {os.path.realpath(path): path for path in ranks}
    found = {path: real[path] for path in real if real[path] in named}
    beside = {path for folder in set(map(os.path.dirname, real)) for path in in_folder(folder)}
    entries: dict[tuple[int, int], Entry] = {}
    for path in [*found, *sorted(beside - found.keys())]:
        earlier = [real[name] for name in rotated_from(path) if name in real]
        if not (path in found or earlier) or not (status := look(path)):
            continue
        if stat.S_ISREG(status.st_mode):
            origin = min(earlier, key=len) if earlier else found[path]
            rank = ranks[origin] if origin in named else named.get(found.get(path, ""), -1)
            entry = Entry(path, origin, status, rank, path in found)
            entries.setdefault(entry.identity, entry)
        elif path in found:
            raise IngestError(
                f"{name_of(found[path])} cannot be read twice, so --job cannot go on in it. "
                "Name the file that its rows come from"
            )
    return {entry.path: entry for entry in entries.values()}
