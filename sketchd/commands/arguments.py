"""How a command declares its arguments."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from sketchd.commands.readers import as_is, as_key

Value = bytes | int | float | bool | None  # one argument, as any dialect delivers it
Read = Callable[[str, Value], Any]  # from the argument's name and value; raises if it is wrong


@dataclass(frozen=True)
class Arg:
    """One positional argument. An optional one is left out of the handler's call when absent."""

    name: str
    read: Read = as_is
    optional: bool = False

    def __str__(self) -> str:
        return f"[{self.name}]" if self.optional else self.name


@dataclass(frozen=True)
class Many:
    """All remaining arguments, as one flat list, but for flags at the end. "item n" is pairs."""

    name: str
    read: Read = as_is
    optional: bool = False
    lone: bool = False  # a single argument will do in place of pairs

    def __str__(self) -> str:
        text = f"{self.name} [{self.name}...]" if " " in self.name else f"{self.name}..."
        return f"[{text}]" if self.optional else text


@dataclass(frozen=True)
class Option:
    """KEYWORD value, passed to the handler by its lower-case name. `shown` is for the usage."""

    name: str
    shown: str
    read: Read = as_is

    def __str__(self) -> str:
        return f"[{self.name} {self.shown}]"


@dataclass(frozen=True)
class Rest(Option):
    """KEYWORD and all that follows it, passed to the handler as a list."""


@dataclass(frozen=True)
class Flag:
    """A KEYWORD alone, passed to the handler as True."""

    name: str

    def __str__(self) -> str:
        return f"[{self.name}]"


Part = Arg | Many | Option | Flag
KEY = Arg("key", as_key)
KEYS = Many("key", as_key)
ITEMS = Many("item")
BOUNDS = Flag("BOUNDS")
