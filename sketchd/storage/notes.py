"""The small JSON files that a server keeps beside its data once it has used replication."""

import json
from typing import Any

from sketchd.storage.disk import Disk
from sketchd.storage.layout import UNFINISHED, DamageError

ROLE = "role"  # which primary it follows, if any
POSITION = "position"  # the seed of the last frame that the snapshot holds
NAMES = (ROLE, POSITION)


def read(disk: Disk, name: str) -> dict[str, Any] | None:
    if name not in disk.names():
        return None
    try:
        note = json.loads(disk.read(name)[:])
    except (ValueError, RecursionError):
        note = None
    if not isinstance(note, dict):
        raise DamageError(name, "it is not a JSON object")
    return note


def write(disk: Disk, name: str, note: dict[str, Any], *, durable: bool) -> None:
    data = json.dumps(note).encode() + b"\n"
    file = disk.create(name + UNFINISHED)
    try:
        disk.write(file, [data], 0, len(data))
        if durable:
            disk.sync(file)
    finally:
        disk.close(file)
    disk.rename(name + UNFINISHED, name)
    if durable:
        disk.sync_folder()
