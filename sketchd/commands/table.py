"""The command table. Dispatch, argument errors, HELP, completion and the reference all read it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NotRequired, TypedDict, TypeVar, Unpack

from sketchd._text import show
from sketchd.commands.actions import Action, Call, Create, NewKey
from sketchd.commands.arguments import Part, Value
from sketchd.commands.hints import nearest as nearest
from sketchd.commands.readers import keyword
from sketchd.commands.signature import Signature
from sketchd.errors import ArgumentError
from sketchd.wire.replies import Reply

Handler = TypeVar("Handler", bound=Callable[..., Reply])
Planner = TypeVar("Planner", bound=Callable[..., NewKey])

COMMANDS: dict[str, "Command"] = {}
GROUPS: dict[str, "Group"] = {}


class About(TypedDict):
    summary: str
    reply: str
    example: str
    writes: NotRequired[bool]
    usage: NotRequired[str]  # the arguments, where the declaration cannot say them well
    brief: NotRequired[bool]  # with few arguments it takes less time than timing it would
    before_auth: NotRequired[bool]  # may carry a password, so its arguments are never shown
    in_transaction: NotRequired[str]


@dataclass(frozen=True)
class Command:
    name: str
    group: "Group"
    signature: Signature
    action: Action
    summary: str
    reply: str
    example: str
    writes: bool = False
    usage: str = ""
    brief: bool = False
    before_auth: bool = False
    in_transaction: str = "queue"  # or "run" at once, or "refuse"

    def __str__(self) -> str:
        return f"{self.name} {self.usage or ' '.join(map(str, self.signature.parts))}".strip()


@dataclass(eq=False)
class Group:
    """Commands that belong together: those of one family, or on one subject."""

    name: str
    title: str
    promise: str = ""  # how wrong an answer can be
    native: bool = True  # False for what exists only to suit Redis clients
    commands: list[Command] = field(default_factory=list, repr=False)

    def __post_init__(self) -> None:
        GROUPS[self.name] = self

    def declare(self, name: str, action: Action, *parts: Part, **about: Unpack[About]) -> None:
        if name in COMMANDS:
            raise ValueError(f"{name} is declared twice")
        action.signature = Signature(parts, lambda problem: self.misuse(COMMANDS[name], problem))
        COMMANDS[name] = Command(name, self, action.signature, action, **about)
        self.commands.append(COMMANDS[name])

    def command(
        self, name: str, *parts: Part, **about: Unpack[About]
    ) -> Callable[[Handler], Handler]:
        """Declare `handler(context, *positional, **options)`, which returns a reply or raises.

        A handler that raises has changed nothing. One that `writes` depends only on the keyspace,
        its arguments, `context.now` and `context.make`. One that must wait returns an awaitable.
        """

        def declare(handler: Handler) -> Handler:
            self.declare(name, Call(handler), *parts, **about)
            return handler

        return declare

    def creator(
        self, name: str, *parts: Part, **about: Unpack[About]
    ) -> Callable[[Planner], Planner]:
        """Declare a command that makes a key: its handler says which, as `Create` describes."""
        about["writes"] = True

        def declare(handler: Planner) -> Planner:
            self.declare(name, Create(handler), *parts, **about)
            return handler

        return declare

    def misuse(self, command: Command, problem: str) -> ArgumentError:
        return ArgumentError(f"{problem}; usage: {command}")


def unknown(name: Value) -> ArgumentError:
    return ArgumentError(f"unknown command {show(name)}; {nearest(name, list(COMMANDS))}")


def find(name: Value) -> Command:
    if (command := COMMANDS.get(keyword(name))) is None:
        raise unknown(name)
    return command
