"""What a server remembers of its part in replication, in the note `role`."""

import dataclasses
from dataclasses import dataclass

from sketchd.server.settings import Address
from sketchd.storage import notes
from sketchd.storage.disk import Disk
from sketchd.storage.layout import DamageError


@dataclass(frozen=True)
class Role:
    lineage: int  # of the data files that the next three fields describe
    origin: int  # random, and new whenever a primary starts with no keys; replicas take it over
    source: Address | None = None  # the primary that was last followed with success
    joined: bool = False  # a replica whose data its primary has vouched for
    primary: Address | None = None
    flag: Address | None = None  # --replica-of, at the last start
    commanded: bool = False  # REPLICAOF chose `primary`

    def save(self, disk: Disk) -> None:
        notes.write(disk, notes.ROLE, dataclasses.asdict(self), durable=True)


def _address(field: object) -> Address | None:
    match field:
        case None:
            return None
        case [str(host), int(port)] if Address(host, port).is_plausible:
            return Address(host, port)
    raise DamageError(notes.ROLE, "an address in it is not a host and a port")


def stored(disk: Disk) -> Role | None:
    match note := notes.read(disk, notes.ROLE):
        case None:
            return None
        case {"lineage": int(lineage), "origin": int(origin), "joined": bool(joined)}:
            source, primary, flag = (_address(note.get(f)) for f in ("source", "primary", "flag"))
            return Role(lineage, origin, source, joined, primary, flag, bool(note.get("commanded")))
    raise DamageError(notes.ROLE, "a field is missing")


def at_start(last: Role | None, lineage: int, flag: Address | None) -> Role:
    """The later decision wins: REPLICAOF outlives a restart, unless the flag has changed."""
    role = last if last and last.lineage == lineage else Role(lineage, lineage)
    commanded = bool(last and last.commanded and flag in (None, last.flag))
    primary = last.primary if last and commanded else flag
    joined = role.joined and primary is not None
    return dataclasses.replace(role, joined=joined, primary=primary, flag=flag, commanded=commanded)
