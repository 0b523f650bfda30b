"""The command table in the forms of Redis's COMMAND."""

from sketchd.commands.arguments import Arg, Many, Value
from sketchd.commands.key_positions import keys_of, positions
from sketchd.commands.readers import keyword
from sketchd.commands.table import COMMANDS, Command
from sketchd.errors import ArgumentError
from sketchd.wire.replies import Reply, Word


def _fields(**fields: Reply) -> Reply:
    return {Word(name): value for name, value in fields.items()}


def _arity(command: Command) -> int:
    """The words that it takes, its name included; negative if it may take more."""
    parts = command.signature.parts
    required = [part for part in parts if isinstance(part, Arg | Many) and not part.optional]
    exact = len(required) == len(parts) and all(isinstance(part, Arg) for part in parts)
    least = 1 + sum(1 if getattr(p, "lone", False) else len(p.name.split()) for p in required)
    return least if exact else -least


def _key_specification(command: Command, index: int, how: str, **spec: Reply) -> Reply:
    return _fields(
        flags=["RW", "access", "update"] if command.writes else ["RO", "access"],
        begin_search=_fields(type=Word("index"), spec=_fields(index=index)),
        find_keys=_fields(type=Word(how), spec=_fields(**spec)),
    )


def row(command: Command) -> Reply:
    single, rest, numkeys = positions(command)
    ranges = [(at, 0) for at in single] + ([(rest, -1)] if rest else [])
    specifications = [
        _key_specification(command, at, "range", lastkey=last, keystep=1, limit=0)
        for at, last in ranges
    ]
    if numkeys:
        specifications.append(
            _key_specification(command, numkeys, "keynum", keynumidx=0, firstkey=1, keystep=1)
        )
    flags = ["write" if command.writes else "readonly"]
    if numkeys or (rest and command.signature.options):  # a client must then ask GETKEYS
        flags.append("movablekeys")
    first, last = ranges[0][0] if ranges else 0, -1 if rest else max(single, default=0)
    opening = [Word(command.name.lower()), _arity(command), flags, first, last, min(first, 1)]
    return [*opening, [], [], specifications, []]  # it has no categories, tips or subcommands


def docs(command: Command) -> Reply:
    about: dict[str, Reply] = {
        "summary": Word(command.summary),
        "since": Word("1.0.0"),
        "group": Word(command.group.name),
    }
    if usage := str(command).removeprefix(command.name).strip():
        about["arguments"] = [_fields(name=Word(usage), type=Word("string"))]
    return _fields(**about)


def keys(request: list[Value]) -> list[bytes]:
    if (command := COMMANDS.get(keyword(request[0]))) is None:
        raise ArgumentError("Invalid command specified")
    arity = _arity(command)
    if len(request) < abs(arity) or 0 < arity < len(request):
        raise ArgumentError("Invalid number of arguments specified for command")
    try:
        found = keys_of(command, request)
    except ArgumentError:
        raise ArgumentError("Invalid arguments specified for command") from None
    if not found:
        raise ArgumentError("The command has no key arguments")
    return found
