"""`sketchd check`."""

import argparse
import io
import shlex
import sys
import time
from pathlib import Path

from sketchd._text import quote
from sketchd.cli._output import abandon_output
from sketchd.keyspace import NEVER, Keyspace
from sketchd.keyspace.ledger import ledger_of
from sketchd.server.replay import Replayer
from sketchd.storage import layout
from sketchd.storage.disk import LOCK, Disk, InUseError, reason
from sketchd.storage.layout import DamageError, NewerFormatError
from sketchd.storage.recovery import Found, recover
from sketchd.storage.repair import repair

_EPILOG = """\
It loads the folder as the server would, so it needs as much memory. Stop the server first.
The exit status is 0 if the server would start on the folder as it is left, and 1 if not.

examples:
  sketchd check sketchd-data
  sketchd check /var/lib/sketchd --repair
"""


def _moment(microseconds: int) -> str:
    return time.strftime("%Y-%m-%d %H:%M:%S UTC", time.gmtime(microseconds // 10**6))


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _listing(keyspace: Keyspace, found: Found) -> list[str]:
    lines = [f"{'family':10}{'bytes':>15}  {'expires':23}  key"] if len(keyspace) else []
    for key, sketch, expiry in sorted(keyspace.items(), key=lambda row: row[0]):
        expires = "never" if expiry == NEVER else _moment(expiry)
        lines.append(f"{sketch.family:10}{sketch.nbytes:15,}  {expires:23}  {quote(key)}")
    jobs = ledger_of(keyspace).jobs
    for job, sources in sorted(jobs.positions.items()):
        held = ", and held writes" if job in jobs.held else ""
        lines.append(f"job {quote(job)}: {_count(len(sources), 'position')}{held}")
    if found.snapshot:
        taken = _moment(found.snapshot.clock)
        lines.append(f"{layout.SNAPSHOT}: {found.snapshot_bytes:,} bytes, taken {taken}")
    for journal in found.journals:
        name = layout.journal_name(journal.generation)
        lines.append(f"{name}: {journal.end:,} bytes, {_count(journal.count, 'whole frame')}")
    if found.torn:
        lines.append(f"{found.torn}, as a crash leaves; the server will drop it")
    return lines


def _check(disk: Disk, repairing: bool) -> tuple[int, list[str]]:
    """The exit status and the report."""
    keyspace = Keyspace()
    damage: list[DamageError] = []
    found = recover(disk, keyspace, Replayer(keyspace), damage.append)
    lines = _listing(keyspace, found) + [f"DAMAGED {each}" for each in damage]
    keys = _count(sum(1 for _ in keyspace.items()), "key")
    if not damage:
        return 0, [*lines, f"sound: {keys}" + ("; nothing to repair" if repairing else "")]
    if not repairing:
        command = f"sketchd check {shlex.quote(str(disk.path))} --repair"
        return 1, [*lines, f"damaged: restore a backup, or keep the {keys} above with: {command}"]
    kept = repair(disk, keyspace, found)
    return 0, [
        *lines,
        "What the damaged parts held is missing, so counts can be low and filters can miss items.",
        "If you run jobs, check their positions: one that was lost has its source counted again.",
        f"repaired: {keys} saved; the originals are in {kept}",
    ]


def main(argv: list[str]) -> int:
    parser = argparse.ArgumentParser(
        prog="sketchd check",
        description="Verify a data folder, and list what it holds.",
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("folder", metavar="DIR", type=Path, help="the server's --dir")
    parser.add_argument(
        "--repair",
        action="store_true",
        help="save what is whole as a new snapshot, and keep the originals in a subfolder",
    )
    given = parser.parse_args(argv)
    disk = Disk(given.folder)
    try:
        names = disk.names()
        if not ({LOCK, layout.SNAPSHOT} & set(names) or layout.generations(names)):
            raise OSError("it holds no snapshot and no journal; give the server's --dir")
        with disk.locked(reading=not given.repair):
            status, lines = _check(disk, given.repair)
    except NewerFormatError as error:
        problem = f"{given.folder / error.name}: {error.problem}"
    except InUseError as error:
        problem = f"{given.folder}: {error}; stop it, or check a folder with a copy of its snapshot"
    except OSError as error:
        problem = f"{error.filename or given.folder}: {reason(error)}"
    else:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="backslashreplace")
        try:
            print("\n".join(lines), flush=True)
        except OSError as error:
            abandon_output(error)
        return status
    print(f"sketchd: cannot check {problem}", file=sys.stderr)
    return 1
