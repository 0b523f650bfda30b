"""Connections as Redis's CLIENT shows and selects them."""

from collections.abc import Iterable

from sketchd._text import show
from sketchd.commands.arguments import Value
from sketchd.commands.context import Context
from sketchd.commands.family import SECOND
from sketchd.commands.readers import as_bytes, keyword
from sketchd.errors import ArgumentError
from sketchd.runtime import numbers
from sketchd.wire.replies import Page

_LONGEST_NAME = 256
_FLAGS = {"normal": "N", "pubsub": "P", "replica": "S", "master": "M"}


def as_name(value: Value) -> bytes:
    name = as_bytes("name", value)
    if len(name) > _LONGEST_NAME or not all(0x20 < byte < 0x7F for byte in name):
        raise ArgumentError("Client names cannot contain spaces, newlines or special characters.")
    return name


def _line(client: Context) -> str:
    """Some libraries fail on a field that they do not know, and others on one that is missing."""
    age, idle = ((client.now - since) // SECOND for since in (client.opened_at, client.active_at))
    waiting, queues = client.stream.pending, client.transaction is not None
    return (
        f"id={client.id} addr={client.peer} laddr= fd=-1 name={client.name.decode()}"
        f" age={age} idle={idle} flags={'x' if queues else _FLAGS[client.kind]} db=0"
        f" sub={int(client.kind == 'pubsub')} psub=0 ssub=0 multi={0 if queues else -1}"
        f" qbuf={waiting} qbuf-free=0 argv-mem=0 multi-mem=0 rbs=0 rbp=0 obl=0 oll=0 omem=0"
        f" tot-mem={waiting} events=r cmd={client.command.lower() or 'NULL'} user=default"
        f" redir=-1 resp={max(2, client.stream.dialect)}"
        f" lib-name={client.library.decode()} lib-ver={client.library_version.decode()}\n"
    )


def page(clients: Iterable[Context]) -> Page:
    return Page("".join(map(_line, clients)))


def _kind(word: Value) -> str:
    kind = "replica" if keyword(word) == "SLAVE" else keyword(word).lower()
    if kind not in _FLAGS:
        raise ArgumentError(f"Unknown client type {show(word)}")
    return kind


def _open(context: Context) -> list[Context]:
    return [each for each in context.host.clients() if not each.closing]


def listed(context: Context, words: list[Value]) -> list[Context]:
    clients = _open(context)
    if len(words) == 2 and keyword(words[0]) == "TYPE":
        kind = _kind(words[1])
        return [each for each in clients if each.kind == kind]
    if len(words) >= 2 and keyword(words[0]) == "ID":
        wanted = {numbers.integer("ID", word) for word in words[1:]}
        return [each for each in clients if each.id in wanted]
    if words:
        raise ArgumentError("syntax error")
    return clients


def _matching(context: Context, words: list[Value]) -> list[Context]:
    if len(words) % 2:
        raise ArgumentError("syntax error")
    clients, spares_caller = _open(context), True
    for name, value in dict(zip(map(keyword, words[::2]), words[1::2], strict=True)).items():
        if name == "ID":
            number = numbers.integer("ID", value, 1)
            clients = [each for each in clients if each.id == number]
        elif name == "TYPE":
            kind = _kind(value)
            clients = [each for each in clients if each.kind == kind]
        elif name == "ADDR":
            clients = [each for each in clients if each.peer.encode() == value]
        elif name == "MAXAGE":
            before = context.now - numbers.integer("MAXAGE", value, 1) * SECOND
            clients = [each for each in clients if each.opened_at <= before]
        elif name == "SKIPME" and keyword(value) in ("YES", "NO"):
            spares_caller = keyword(value) == "YES"
        elif name != "USER":
            raise ArgumentError("syntax error")
        elif value != b"default":
            raise ArgumentError(f"No such user {show(value)}")
    return [each for each in clients if not (spares_caller and each is context)]


def kill(context: Context, words: list[Value]) -> int | str:
    """One word is Redis's older form: an address, which must be a client's."""
    older = len(words) == 1
    clients = _matching(context, [b"ADDR", *words, b"SKIPME", b"NO"] if older else words)
    if older and not clients:
        raise ArgumentError("No such client")
    for client in clients:
        if client is context:
            context.close()
        else:
            context.host.disconnect(client)
    return "OK" if older else len(clients)
