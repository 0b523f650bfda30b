"""How much of the disk the journals may take, so that the snapshot that replaces them will fit.

One write can make the next snapshot any size, so its size is not guessed. Instead the snapshot and
the journals keep within half of the space that the folder could use: then the other half takes any
snapshot of which two would fit. If the snapshot alone is past that half, the journals get half of
what is left.
"""

from sketchd import limits
from sketchd.storage import layout
from sketchd.storage.disk import Disk
from sketchd.storage.layout import SNAPSHOT, UNFINISHED

_SLACK = 64 * limits.KIB  # for a new journal's header, the notes, and rounding to whole blocks
_DRAFT = SNAPSHOT + UNFINISHED


def _journal_bytes(sizes: dict[str, int], first: int = 0) -> int:
    generations = layout.generations(sizes)
    return sum(sizes[layout.journal_name(each)] for each in generations if each >= first)


def _bytes(sizes: dict[str, int]) -> int:
    return sizes.get(SNAPSHOT, 0) + sizes.get(_DRAFT, 0) + _journal_bytes(sizes)


class Space:
    def __init__(self, disk: Disk) -> None:
        self._disk = disk
        self._total = 0  # that the snapshots and journals could use together
        self.drafted = 0  # bytes of a snapshot that is whole, but has not replaced the last one

    def _sizes(self) -> dict[str, int]:
        before, free, sizes = self._disk.sizes(), self._disk.free(), self._disk.sizes()
        total = free + min(_bytes(before), _bytes(sizes))
        # While a snapshot is written or committed, the readings can add up to too little.
        is_steady = before == sizes and _DRAFT not in sizes
        self._total = total if is_steady else max(total, self._total)
        return sizes

    def _allowance(self, snapshot: int) -> int:
        beside_two = self._total - 2 * snapshot
        shared = beside_two if beside_two >= 4 * _SLACK else self._total - snapshot
        return max(0, shared // 2 - _SLACK)

    def for_journals(self) -> tuple[int, int]:
        """The most bytes that they may hold together, and how many they hold."""
        sizes = self._sizes()
        allowance = self._allowance(sizes.get(SNAPSHOT, 0))
        if self.drafted:
            allowance = min(allowance, self._allowance(self.drafted))
        return allowance, _journal_bytes(sizes)

    def admits_draft(self, generation: int) -> bool:
        """A snapshot that has grown may leave too little for the journal written meanwhile.

        Committing it could then keep every later one out. The next attempt has its size to go by.
        """
        sizes = self._sizes()
        self.drafted = sizes[_DRAFT]
        return _journal_bytes(sizes, generation) <= max(_SLACK, self._allowance(self.drafted))
