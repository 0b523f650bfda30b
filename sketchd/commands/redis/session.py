"""What clients and tools send by themselves, to set up a connection and look around."""

from sketchd import __version__
from sketchd.commands.arguments import KEY, Arg, Many, Value
from sketchd.commands.context import Context
from sketchd.commands.pattern import as_pattern
from sketchd.commands.readers import as_bytes, as_key, keyword
from sketchd.commands.redis.group import RedisGroup, unknown_subcommand, worded
from sketchd.commands.server import log_in
from sketchd.commands.table import COMMANDS, Command
from sketchd.errors import ArgumentError, NoAuthError
from sketchd.runtime import numbers
from sketchd.wire.replies import Page, Reply, Word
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
_LONGEST_NAME = 256

session = RedisGroup("redis", "For Redis clients: set-up, transactions, and more forms of expiry")
_ACTION, _REST = Arg("subcommand"), Many("argument", optional=True)


def _client_name(value: Value) -> bytes:
    name = as_bytes("name", value)
    if len(name) > _LONGEST_NAME or not all(0x20 < byte < 0x7F for byte in name):
        raise ArgumentError("Client names cannot contain spaces, newlines or special characters.")
    return name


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
            name, rest = _client_name(rest[1]), rest[2:]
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
        "role": Word("master"),
        "modules": [_MODULE],
        "sketchd_version": Word(__version__),
    }
    return {Word(field): value for field, value in facts.items()}


def _client_line(context: Context) -> str:
    dialect = context.stream.dialect
    return (
        f"id={context.id} addr={context.peer} name={context.name.decode()} db=0"
        f" qbuf={context.stream.pending} cmd={context.command.lower() or 'NULL'}"
        f" resp={max(2, dialect)} dialect={Dialect(dialect).name.lower()}\n"
    )


@session.command(
    "CLIENT",
    _ACTION,
    _REST,
    usage="ID | INFO | LIST | GETNAME | SETNAME name | SETINFO field value",
    summary="Name the connection, or list connections. SETINFO is accepted and forgotten.",
    reply="as in Redis",
    example="CLIENT LIST",
)
def client(context: Context, action: Value, rest: list[Value]) -> Reply:
    match keyword(action), rest:
        case "ID", []:
            return context.id
        case "INFO", []:
            return Page(_client_line(context))
        case "LIST", []:
            return Page("".join(map(_client_line, context.host.clients())))
        case "GETNAME", []:
            return context.name or None
        case "SETNAME", [name]:
            context.name = _client_name(name)
            return "OK"
        case ("SETINFO", [_, _]) | ("NO-EVICT" | "NO-TOUCH", [_]):
            return "OK"
    raise unknown_subcommand("CLIENT", action)


def _command_row(command: Command) -> Reply:
    parts = command.signature.parts
    required = [p for p in parts if isinstance(p, Arg | Many) and not p.optional]
    exact = len(required) == len(parts) and all(isinstance(part, Arg) for part in parts)
    arity = 1 + sum(len(part.name.split()) for part in required)
    keys = [at for at, part in enumerate(required, 1) if part.read is as_key]
    last = -1 if keys and isinstance(required[keys[-1] - 1], Many) else max(keys, default=0)
    flags = ["write" if command.writes else "readonly"]
    name = Word(command.name.lower())
    return [name, arity if exact else -arity, flags, min(keys, default=0), last, len(keys[:1])] + [
        [] for _ in ("categories", "tips", "key specifications", "subcommands")
    ]


def _command_docs(command: Command) -> Reply:
    docs: dict[str, Reply] = {
        "summary": Word(command.summary),
        "since": Word("1.0.0"),
        "group": Word(command.group.name),
    }
    if usage := str(command).removeprefix(command.name).strip():
        docs["arguments"] = [{Word("name"): Word(usage), Word("type"): Word("string")}]
    return {Word(field): value for field, value in docs.items()}


@session.command(
    "COMMAND",
    _REST,
    usage="[COUNT | LIST | INFO [name...] | DOCS [name...]]",
    summary="Describe the commands in Redis's form.",
    reply="as in Redis",
    example="COMMAND COUNT",
)
def command_(context: Context, words: list[Value]) -> Reply:
    action = keyword(words[0]) if words else "INFO"
    named = [COMMANDS.get(keyword(name)) for name in words[1:]] or list(COMMANDS.values())
    if action == "COUNT":
        return len(COMMANDS)
    if action == "LIST":
        return [Word(name.lower()) for name in COMMANDS]
    if action == "INFO":
        return [each and _command_row(each) for each in named[: len(COMMANDS)]]
    if action == "DOCS":
        return {
            Word(each.name.lower()): _command_docs(each) for each in named[: len(COMMANDS)] if each
        }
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
    usage="GET pattern...",
    summary="Read settings under Redis's names. Settings change only by flags, at a restart.",
    reply="a map",
    example="CONFIG GET maxmemory",
)
def config(context: Context, action: Value, rest: list[Value]) -> Reply:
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
    "TIME", summary="Read the server's clock.", reply="[seconds, microseconds]", example="TIME"
)
def time(context: Context) -> Reply:
    return [Word(part) for part in divmod(context.now, 10**6)]
