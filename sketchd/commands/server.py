# cython: annotation_typing=False
"""Commands on the connection and the server."""

from collections.abc import Awaitable
from typing import Any

from sketchd.commands.arguments import Arg, Flag, Many, Value
from sketchd.commands.context import Context
from sketchd.commands.readers import as_bytes, as_integer, keyword
from sketchd.commands.table import Group
from sketchd.errors import ArgumentError, WrongPassError
from sketchd.runtime import numbers
from sketchd.wire.replies import Page, Reply
from sketchd.wire.stream import Dialect

server = Group("server", "The connection and the server")


@server.command(
    "PING",
    Arg("message", as_bytes, optional=True),
    brief=True,
    summary="Check that the server answers.",
    reply="PONG, or the message",
    example="PING",
)
def ping(context: Context, message: bytes | None = None) -> Reply:
    return "PONG" if message is None else message


@server.command(
    "ECHO",
    Arg("message", as_bytes),
    summary="Send a message back.",
    reply="the message",
    example="ECHO hello",
)
def echo(context: Context, message: bytes) -> bytes:
    return message


@server.command(
    "QUIT",
    before_auth=True,
    in_transaction="run",
    summary="Close the connection.",
    reply="OK",
    example="QUIT",
)
def quit_(context: Context) -> str:
    context.close()
    return "OK"


def log_in(context: Context, user: Value, password: Value) -> None:
    # No message quotes an argument here: any of them may be the password.
    if isinstance(password, bool) or not isinstance(password, bytes | int) or user != b"default":
        raise WrongPassError("the password is wrong, or the user is not 'default'")
    if context.host.has_password:  # as in Redis, a user without one takes any
        context.host.authenticate(context, as_bytes("password", password))


@server.command(
    "AUTH",
    Many("password"),
    before_auth=True,
    in_transaction="refuse",
    usage="[default] password",
    summary="Give the server's password.",
    reply="OK",
    example="AUTH s3cret",
)
def auth(context: Context, words: list[Value]) -> str:
    if len(words) > 2:
        raise ArgumentError("too many arguments; quote a password that has spaces")
    if len(words) == 1 and not context.host.has_password:
        raise ArgumentError("AUTH was sent, but this server has no password")
    log_in(context, words[0] if len(words) == 2 else b"default", words[-1])
    return "OK"


def _field(value: Any) -> str:
    if isinstance(value, dict):
        return ",".join(f"{name}={part}" for name, part in value.items())
    return str(value)


@server.command(
    "INFO",
    Many("section", optional=True),
    summary="Report on the server, clients, memory, persistence, stats and keyspace.",
    reply="a map; in the text and RESP dialects, Redis's page",
    example="INFO memory",
)
def info(context: Context, names: list[Value]) -> Reply:
    wanted = set(map(keyword, names))
    everything = not wanted or bool(wanted & {"ALL", "DEFAULT", "EVERYTHING"})
    sections = {
        title: fields
        for title, fields in context.host.info().items()
        if everything or title.upper() in wanted
    }
    if context.stream.dialect == Dialect.NATIVE:
        return {name: value for fields in sections.values() for name, value in fields.items()}
    return Page(
        "\r\n".join(
            f"# {title}\r\n" + "".join(f"{name}:{_field(v)}\r\n" for name, v in fields.items())
            for title, fields in sections.items()
        )
    )


@server.command(
    "MONITOR",
    in_transaction="refuse",
    summary="Watch every command that the server runs. This slows the server while it lasts.",
    reply="OK, then a line for each command",
    example="MONITOR",
)
def monitor(context: Context) -> str:
    context.host.monitor(context)
    return "OK"


@server.command(
    "SLOWLOG",
    Arg("action", lambda name, value: numbers.choice(name, value, "get", "len", "reset")),
    Arg("count", as_integer(-1), optional=True),
    usage="GET [count] | LEN | RESET",
    summary="Read, count or forget the latest commands that took longer than --slowlog-ms.",
    reply="for GET, newest first: [id, Unix time, microseconds, arguments, address, client name]",
    example="SLOWLOG GET 5",
)
def slowlog(context: Context, action: str, count: int = 10) -> Reply:
    if action == "reset":
        context.host.forget_slow_commands()
        return "OK"
    entries = context.host.slow_commands()
    return len(entries) if action == "len" else entries[: None if count < 0 else count]


@server.command(
    "SHUTDOWN",
    Flag("SAVE"),
    Flag("NOSAVE"),
    in_transaction="refuse",
    usage="[SAVE|NOSAVE]",
    summary="Write a snapshot, unless NOSAVE, and stop. If it fails, the server stays up.",
    reply="OK, and then the connection closes",
    example="SHUTDOWN",
)
def shutdown(context: Context, save: bool = False, nosave: bool = False) -> Awaitable[Reply]:
    if save and nosave:
        raise ArgumentError("give SAVE or NOSAVE, not both")

    async def stop() -> Reply:
        await context.host.shutdown(not nosave)
        return "OK"

    return stop()
