"""What clients and tools send by themselves, to set up a connection and look around."""

import contextlib

from sketchd import __version__
from sketchd.commands.arguments import KEY, Arg, Many, Value
from sketchd.commands.context import Context
from sketchd.commands.pattern import as_pattern
from sketchd.commands.readers import as_bytes, keyword
from sketchd.commands.redis import clients, command_info
from sketchd.commands.redis.group import RedisGroup, unknown_subcommand, worded
from sketchd.commands.server import log_in
from sketchd.commands.table import COMMANDS
from sketchd.errors import ArgumentError, NoAuthError
from sketchd.runtime import numbers
from sketchd.wire.replies import Reply, Word
from sketchd.wire.stream import Dialect

# Clients choose their features by these, so they name the versions whose commands are served.
REDIS_VERSION = "7.4.0"
MODULE_VERSION = 20802
_MODULE = {
    Word("name"): Word("bf"),
    Word("ver"): MODULE_VERSION,
    Word("path"): b"",
    Word("args"): [],
}

session = RedisGroup("redis", "For Redis clients: set-up, transactions, and more forms of expiry")
_ACTION, _REST = Arg("subcommand"), Many("argument", optional=True)


@session.command(
    "HELLO",
    _REST,
    before_auth=True,
    in_transaction="refuse",
    usage="[2|3 [AUTH default password] [SETNAME name]]",
    summary="Choose RESP2 or RESP3. A native connection stays native.",
    reply="a map about the server",
    example="HELLO 3",
)
def hello(context: Context, words: list[Value]) -> Reply:
    version = max(Dialect.RESP2, context.stream.dialect)
    if words:
        if words[0] not in (2, 3, b"2", b"3"):
            raise worded("unsupported protocol version", "NOPROTO")
        version = int(words[0])
    rest, name, login = words[1:], context.name, None
    while rest:
        if keyword(rest[0]) == "AUTH" and len(rest) >= 3:
            login, rest = rest[1:3], rest[3:]
        elif keyword(rest[0]) == "SETNAME" and len(rest) >= 2:
            name, rest = clients.as_name(rest[1]), rest[2:]
        else:
            raise ArgumentError("Syntax error in HELLO option")
    if login:
        log_in(context, *login)
    if not context.trusted:
        raise NoAuthError("HELLO must be called with AUTH default and the password, or after AUTH")
    context.name = name
    if words and context.stream.dialect != Dialect.NATIVE:
        context.stream.dialect = version
    facts = {
        "server": Word("sketchd"),
        "version": Word(REDIS_VERSION),
        "proto": int(version),
        "id": context.id,
        "mode": Word("standalone"),
        "role": Word(context.host.role),
        "modules": [_MODULE],
        "sketchd_version": Word(__version__),
    }
    return {Word(field): value for field, value in facts.items()}


@session.command(
    "RESET",
    before_auth=True,
    in_transaction="run",
    summary="Make the connection as new: no transaction, MONITOR, name, RESP3 or password.",
    reply="RESET",
    example="RESET",
)
def reset(context: Context) -> str:
    context.transaction, context.name = None, b""
    if context.stream.dialect == Dialect.RESP3:
        context.stream.dialect = Dialect.RESP2
    context.host.reset(context)
    return "RESET"


@session.command(
    "CLIENT",
    _ACTION,
    _REST,
    usage="ID | INFO | LIST [TYPE type] | KILL filter... | GETNAME | SETNAME name"
    " | SETINFO field value",
    summary="Name the connection, or list or close connections. KILL's filters are ID, TYPE, ADDR,"
    " USER, MAXAGE and SKIPME.",
    reply="as in Redis",
    example="CLIENT LIST",
)
def client(context: Context, action: Value, rest: list[Value]) -> Reply:
    match keyword(action), rest:
        case "ID", []:
            return context.id
        case "INFO", []:
            return clients.page([context])
        case "LIST", _:
            return clients.page(clients.listed(context, rest))
        case "KILL", [_, *_]:
            return clients.kill(context, rest)
        case "GETNAME", []:
            return context.name or None
        case "SETNAME", [name]:
            context.name = clients.as_name(name)
            return "OK"
        case "SETINFO", [field, value]:
            with contextlib.suppress(ArgumentError):  # no reason to fail a client's set-up
                if keyword(field) == "LIB-NAME":
                    context.library = clients.as_name(value)
                elif keyword(field) == "LIB-VER":
                    context.library_version = clients.as_name(value)
            return "OK"
        case "NO-EVICT" | "NO-TOUCH", [_]:
            return "OK"
    raise unknown_subcommand("CLIENT", action)


@session.command(
    "COMMAND",
    _REST,
    usage="[COUNT | LIST | INFO [name...] | DOCS [name...] | GETKEYS name argument...]",
    summary="Describe the commands in Redis's form, or pick out a request's keys.",
    reply="as in Redis",
    example="COMMAND COUNT",
)
def command_(context: Context, words: list[Value]) -> Reply:
    action = keyword(words[0]) if words else "INFO"
    if action == "GETKEYS" and len(words) > 1:
        return command_info.keys(words[1:])
    names = words[1 : 1 + len(COMMANDS)]
    named = [COMMANDS.get(keyword(name)) for name in names] or list(COMMANDS.values())
    if action == "COUNT":
        return len(COMMANDS)
    if action == "LIST":
        return [Word(name.lower()) for name in COMMANDS]
    if action == "INFO":
        return [each and command_info.row(each) for each in named]
    if action == "DOCS":
        return {Word(each.name.lower()): command_info.docs(each) for each in named if each}
    raise unknown_subcommand("COMMAND", words[0])


@session.command(
    "SELECT", Arg("index"), summary="There is only database 0.", reply="OK", example="SELECT 0"
)
def select(context: Context, index: Value) -> str:
    if numbers.integer("index", index):
        raise ArgumentError("DB index is out of range")
    return "OK"


@session.command(
    "CONFIG",
    _ACTION,
    _REST,
    usage="GET pattern... | REWRITE",
    summary="Read settings under Redis's names. Settings change only by flags, at a restart, so"
    " REWRITE, which Sentinel sends, has nothing to do.",
    reply="a map, or OK",
    example="CONFIG GET maxmemory",
)
def config(context: Context, action: Value, rest: list[Value]) -> Reply:
    if keyword(action) == "REWRITE" and not rest:
        return "OK"
    if keyword(action) != "GET" or not rest:
        raise unknown_subcommand("CONFIG", action)
    patterns = [as_pattern("pattern", as_bytes("pattern", each).lower()) for each in rest[:100]]
    return {
        Word(name): value.encode(errors="surrogateescape")
        for name, value in context.host.configuration().items()
        if any(pattern.match(name.encode()) for pattern in patterns)
    }


@session.command(
    "MEMORY",
    _ACTION,
    KEY,
    _REST,
    usage="USAGE key [SAMPLES n]",
    summary="Ask what a key and its sketch take in memory.",
    reply="bytes, or nil if the key is missing",
    example="MEMORY USAGE seen",
)
def memory_usage(context: Context, action: Value, key: bytes, rest: list[Value]) -> int | None:
    if keyword(action) != "USAGE" or (rest and (len(rest), keyword(rest[0])) != (2, "SAMPLES")):
        raise unknown_subcommand("MEMORY", action)
    sketch = context.keyspace.get(key)
    return None if sketch is None else sketch.nbytes + len(key)


@session.command(
    "MODULE",
    _ACTION,
    usage="LIST",
    summary="Name the RedisBloom version whose commands are served.",
    reply="as in Redis",
    example="MODULE LIST",
)
def module(context: Context, action: Value) -> Reply:
    if keyword(action) != "LIST":
        raise unknown_subcommand("MODULE", action)
    return [_MODULE]


@session.command(
    "LATENCY",
    _ACTION,
    _REST,
    usage="LATEST | HISTORY event | HISTOGRAM [command...] | RESET [event...]",
    summary="Answer as Redis does with its latency tracking off. SLOWLOG has the slow commands.",
    reply="an empty array or map, or 0",
    example="LATENCY LATEST",
)
def latency(context: Context, action: Value, rest: list[Value]) -> Reply:
    match keyword(action), rest:
        case ("LATEST", []) | ("HISTORY", [_]):
            return []
        case "HISTOGRAM", _:
            return {}
        case "RESET", _:
            return 0
    raise unknown_subcommand("LATENCY", action)


@session.command(
    "TIME", summary="Read the server's clock.", reply="[seconds, microseconds]", example="TIME"
)
def time(context: Context) -> Reply:
    return [Word(part) for part in divmod(context.now, 10**6)]
