"""A file's position: how far it has been read, and enough to know the file again.

Names and inodes are both reused, so a file is known by the bytes that were read from it: the
checksums of its first 16, 32, ... 4096 bytes, and of the last 4096 before the offset.
"""

import json
from dataclasses import dataclass, field, replace
from zlib import crc32

from sketchd._text import show
from sketchd.ingest.live.content import OVERLAP, Content
from sketchd.ingest.tally import IngestError

_PREFIXES = [16 << doubling for doubling in range(9)]
HEAD = _PREFIXES[-1]


@dataclass(frozen=True)
class Mark:
    path: str  # where the file was last seen, with links resolved
    origin: str  # the name under which it was written, before any rotation
    inode: int
    since: int  # rotated files last changed by this time, in ns, are from before the job
    offset: int = 0
    line: int = 0  # lines before the offset
    heads: str = ""
    tail: int = 0
    fields: str = ""  # as a log that declares its fields had last named them, before the offset
    packed: int = 0  # the size of a compressed file that has been read to its end
    finished: bool = False  # it had been rotated, and was read to its end
    left: int = 0  # when it could no longer be found by name, in ns
    lost: bool = False  # nor is it held open, and that has been reported
    reader: str = field(default="", compare=False)  # the run that wrote this

    @property
    def source(self) -> str:
        return f"{self.path} (gone {self.left})" if self.left else self.path

    def encode(self) -> str:
        return json.dumps(vars(self), separators=(",", ":"))

    def after(self, before: bytes, data: bytes, lines: int) -> "Mark":
        """Moved past the data, which `before` leads up to."""
        offset, heads = self.offset + len(data), self.heads
        if self.offset < HEAD:
            heads = _heads(before + data[:HEAD])
        tail = crc32((before + data[-OVERLAP:])[-OVERLAP:])
        return replace(self, offset=offset, line=self.line + lines, heads=heads, tail=tail)

    def started_by(self, head: bytes) -> "Mark":
        return replace(self, heads=_heads(head))

    def at_end_of(self, content: Content) -> "Mark":
        head, end, last = content.read(0, HEAD), 0, b""
        while chunk := content.read(end, 1 << 20):
            end, last = end + len(chunk), (last + chunk)[-OVERLAP:]
        return replace(self, offset=end, heads=_heads(head), tail=crc32(last))

    def ends_with(self, before: bytes) -> bool:
        return len(before) == min(self.offset, OVERLAP) and crc32(before) == self.tail

    def fits(self, content: Content) -> bool:
        """Does the file start with what was read?"""
        size = content.refresh()
        if _heads(content.read(0, min(self.offset, HEAD))) != self.heads:
            return False
        if content.compressed and size == self.packed and content.stat().st_ino == self.inode:
            return True
        start = max(0, self.offset - OVERLAP)
        return self.ends_with(content.read(start, self.offset - start))

    def covers(self, content: Content) -> bool:
        """Is the file a copy that was taken before the last rows were read?"""
        content.refresh()
        heads = _heads(content.read(0, HEAD))
        return bool(heads) and self.heads.startswith(heads) and not content.read(self.offset - 1, 1)


def _heads(data: bytes) -> str:
    return "".join(f"{crc32(data[:size]):08x}" for size in _PREFIXES if size <= len(data))


def decode(source: str, value: str) -> Mark:
    try:
        mark = Mark(**json.loads(value))
        kinds = map(type, vars(Mark("", "", 0, 0)).values())
        if list(map(type, vars(mark).values())) == list(kinds) and mark.offset >= 0:
            return mark
    except (ValueError, TypeError):
        pass
    raise IngestError(
        f"the position of {show(source)} is not a file's: {show(value)}. POSDEL deletes it"
    )
