"""Redis's other names and units for the commands on keys."""

from sketchd.commands import keys
from sketchd.commands.arguments import KEY, KEYS, Arg
from sketchd.commands.family import LONGEST_TTL, SECOND
from sketchd.commands.key_actions import Count, Expire, TimeLeft
from sketchd.commands.readers import as_integer
from sketchd.commands.redis.session import session

_MILLISECOND = 1000

session.declare(
    "UNLINK",
    Count(deletes=True),
    KEYS,
    writes=True,
    brief=True,
    summary="As DEL.",
    reply="how many there were",
    example="UNLINK seen",
)
session.command(
    "FLUSHDB",
    *keys.FLUSH_MODES,
    writes=True,
    usage="[SYNC|ASYNC]",
    summary="As FLUSHALL.",
    reply="OK",
    example="FLUSHDB",
)(keys.flushall)


def _declare_expire(name: str, argument: str, unit: int, absolute: bool, example: int) -> None:
    most = LONGEST_TTL * SECOND // unit

    session.declare(
        name,
        Expire(unit, absolute),
        KEY,
        Arg(argument, as_integer(-most, most)),
        *keys.CONDITIONS,
        writes=True,
        usage=f"key {argument} [NX|XX|GT|LT]",
        brief=True,
        summary=f"As EXPIRE, in {argument}.",
        reply="1 or 0",
        example=f"{name} seen {example}",
    )


def _declare_ttl(name: str, reply: str, unit: int, absolute: bool) -> None:
    session.declare(
        name,
        TimeLeft(unit, absolute),
        KEY,
        brief=True,
        summary=f"As TTL, in {reply}.",
        reply=f"{reply}, -1 or -2",
        example=f"{name} seen",
    )


_declare_expire("PEXPIRE", "milliseconds", _MILLISECOND, False, 60_000)
_declare_expire("EXPIREAT", "unix-seconds", SECOND, True, 4_000_000_000)
_declare_expire("PEXPIREAT", "unix-milliseconds", _MILLISECOND, True, 4_000_000_000_000)
_declare_ttl("PTTL", "milliseconds", _MILLISECOND, False)
_declare_ttl("EXPIRETIME", "unix-seconds", SECOND, True)
_declare_ttl("PEXPIRETIME", "unix-milliseconds", _MILLISECOND, True)
