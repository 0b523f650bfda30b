"""Commands on replicas, and the little of publish and subscribe that Redis Sentinel needs."""

from collections.abc import Awaitable

from sketchd.commands.arguments import Arg, Flag, Many, Value
from sketchd.commands.context import Context
from sketchd.commands.readers import as_bytes, as_integer, keyword
from sketchd.commands.table import Group
from sketchd.errors import ArgumentError
from sketchd.runtime import numbers
from sketchd.wire.replies import Reply
from sketchd.wire.stream import Dialect

HELLO_CHANNEL = b"__sentinel__:hello"
_LONGEST_HELLO = 4096
_SENTINELS_NAME = b"sentinel-"  # how each of its connections' names begins

replication = Group("replication", "Replicas and failover", native=False)


def _host(value: Value) -> str:
    return as_bytes("host", value)[:256].decode(errors="replace")


def _port(value: Value) -> int:
    return numbers.integer("port", value, 1, 65535)


def replicaof(context: Context, host: Value, port: Value, force: bool = False) -> str:
    if (keyword(host), keyword(port)) == ("NO", "ONE"):
        if context.name.startswith(_SENTINELS_NAME):
            context.host.replication.take_over()
        else:
            context.host.replication.promote()
    elif not context.host.replication.follow(_host(host), _port(port), force):
        return "OK Already connected to specified master"
    return "OK"


for _name, _summary in {
    "REPLICAOF": "Follow a primary, or become one. The choice outlives a restart. FORCE lets a"
    " primary that seems to have lost its data replace the keys here.",
    "SLAVEOF": "REPLICAOF under its old name, which Sentinel uses.",
}.items():
    replication.command(
        _name,
        Arg("host"),
        Arg("port"),
        Flag("FORCE"),
        usage="host port [FORCE] | NO ONE",
        summary=_summary,
        reply="OK",
        example=f"{_name} NO ONE",
    )(replicaof)


@replication.command(
    "ROLE",
    summary="Ask whether this server is a primary or a replica. Offsets count journal frames.",
    reply="[master, offset, [[host, port, offset]...]] or [slave, host, port, state, offset]",
    example="ROLE",
)
def role(context: Context) -> Reply:
    return context.host.replication.describe()


@replication.command(
    "WAIT",
    Arg("replicas", as_integer(0)),
    Arg("milliseconds", as_integer(0)),
    in_transaction="refuse",
    summary="Wait until so many replicas have every write so far, or for so long; 0 is for ever.",
    reply="how many replicas have them",
    example="WAIT 1 100",
)
def wait(context: Context, replicas: int, milliseconds: int) -> Awaitable[Reply]:
    return context.host.replication.wait(context, replicas, milliseconds)


@replication.command(
    "REPLICATE",
    Many("argument"),
    in_transaction="refuse",
    usage="FROM number seed clock host port | COPY | READ offset | NEXT applied | YIELD",
    summary="What a replica asks of its primary. It is not for other clients, and may change.",
    reply="a verdict, a snapshot, or journal frames",
    example="REPLICATE NEXT 0",
)
def replicate(context: Context, words: list[Value]) -> Awaitable[Reply]:
    server = context.host.replication
    if context.stream.dialect == Dialect.NATIVE:
        match keyword(words[0]), words[1:7]:
            case "FROM", [int(number), int(seed), int(clock), host, port]:
                return server.admit(context, number, seed, clock, _host(host), _port(port))
            case "COPY", []:
                return server.feeds.open_copy(context)
            case "READ", [offset]:
                return server.feeds.read_copy(context, numbers.integer("offset", offset, 0, 2**62))
            case "NEXT", [applied]:
                return server.feeds.next_frames(context, numbers.integer("applied", applied, 0))
            case "YIELD", []:
                return server.step_aside()
    raise ArgumentError("REPLICATE is for sketchd's own replicas; see HELP REPLICAOF")


def _hello_channel(name: str, value: Value) -> bytes:
    if value != HELLO_CHANNEL:
        raise ArgumentError("sketchd has only sketches, and no channel but Redis Sentinel's own")
    return HELLO_CHANNEL


@replication.command(
    "SUBSCRIBE",
    Arg("channel", _hello_channel),
    in_transaction="refuse",
    summary="Listen to Sentinel's hello channel, the only one. Not in RESP3.",
    reply="[subscribe, channel, 1], then [message, channel, message] for each",
    example="SUBSCRIBE __sentinel__:hello",
)
def subscribe(context: Context, channel: bytes) -> Reply:
    if context.stream.dialect == Dialect.RESP3:
        raise ArgumentError("SUBSCRIBE is not served in RESP3")
    context.host.hello.subscribe(context)
    return [b"subscribe", channel, 1]


@replication.command(
    "PUBLISH",
    Arg("channel", _hello_channel),
    Arg("message", as_bytes),
    summary="Send a message on Sentinel's hello channel, the only one.",
    reply="how many others on this server got it",
    example="PUBLISH __sentinel__:hello hi",
)
def publish(context: Context, channel: bytes, message: bytes) -> int:
    if len(message) > _LONGEST_HELLO:
        raise ArgumentError(f"a message may have {_LONGEST_HELLO:,} bytes")
    return context.host.hello.publish(context, message)
