"""How much of the disk the journals may take, so that the snapshot that replaces them will fit."""

from sketchd import limits
from sketchd.storage import layout
from sketchd.storage.disk import Disk
from sketchd.storage.layout import SNAPSHOT, UNFINISHED

_SLACK = 64 * limits.KIB  # for a new journal's header, the notes, and rounding to whole blocks


def journal_allowance(disk: Disk) -> tuple[int, int]:
    """The most bytes that the journals may hold together, and how many they hold.

    One write can make the next snapshot any size, so its size is not guessed. Instead the snapshot
    and the journals keep within half of the space that the folder could use: then the other half
    takes any snapshot of which two would fit. If the snapshot alone is past that half, the journals
    get half of what is left.
    """
    sizes = disk.sizes()
    journals = sum(sizes[layout.journal_name(each)] for each in layout.generations(sizes))
    room = disk.free() + journals + sizes.get(SNAPSHOT + UNFINISHED, 0)
    beside_two = room - sizes.get(SNAPSHOT, 0)
    shared = beside_two if beside_two >= 4 * _SLACK else room
    return max(0, shared // 2 - _SLACK), journals
