"""How far each job has read in each of its sources. COMMIT, in commit.py, moves them."""

from sketchd import limits
from sketchd.commands.arguments import Arg, Many
from sketchd.commands.context import Context
from sketchd.commands.readers import at_most
from sketchd.commands.table import Group
from sketchd.keyspace.ledger import ledger_of
from sketchd.runtime import memory
from sketchd.wire.replies import Reply

positions = Group("jobs", "Jobs and their positions")

as_name = at_most(limits.NAME_BYTES)
as_position = at_most(limits.POSITION_BYTES)
JOB = Arg("job", as_name)


@positions.command(
    "JOBS",
    summary="List the jobs that have positions.",
    reply="for each, a map of job, sources, and held: why some of its writes wait, or nil",
    example="JOBS",
)
def jobs(context: Context) -> Reply:
    known = ledger_of(context.keyspace).jobs
    return [
        {
            "job": job,
            "sources": len(known.positions.get(job, ())),
            "held": known.held[job].reason if job in known.held else None,
        }
        for job in sorted(known.positions.keys() | known.held.keys())
    ]


@positions.command(
    "POSITIONS",
    JOB,
    summary="List how far a job has read.",
    reply="[source, position] for each source",
    example="POSITIONS weblog",
)
def positions_(context: Context, job: bytes) -> Reply:
    return sorted(map(list, ledger_of(context.keyspace).jobs.positions.get(job, {}).items()))


@positions.command(
    "POSSET",
    JOB,
    Arg("source", as_name),
    Arg("position", as_position),
    writes=True,
    summary="Reset a position, whatever it was. An empty one deletes it.",
    reply="OK",
    example="POSSET weblog orders 1200",
)
def posset(context: Context, job: bytes, source: bytes, position: bytes) -> str:
    known = ledger_of(context.keyspace).jobs
    memory.require(known.growth(job, source, position))
    known.move(job, source, position)
    return "OK"


@positions.command(
    "POSDEL",
    JOB,
    Many("source", as_name, optional=True),
    writes=True,
    summary="Delete positions, so that the job reads those sources again. With no source, delete"
    " the whole job, and any writes held for it.",
    reply="how many positions were deleted",
    example="POSDEL weblog",
)
def posdel(context: Context, job: bytes, sources: list[bytes] | None = None) -> int:
    known = ledger_of(context.keyspace).jobs
    present = known.positions.get(job, {})
    doomed = present.keys() & (sources or present)
    for source in doomed:
        known.move(job, source, b"")
    if not sources:
        known.hold(job, b"")
    return len(doomed)
