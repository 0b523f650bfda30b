"""What the Redis dialect's commands share: Redis's wording for errors."""

from sketchd._text import show
from sketchd.commands.arguments import Value
from sketchd.commands.table import Command, Group
from sketchd.errors import ArgumentError, SketchError


def worded(message: str, code: str = "") -> SketchError:
    """An error in Redis's own words. Many of those have no code."""
    error = SketchError(message)
    error.code = code
    return error


def wrong_count(name: str) -> ArgumentError:
    return ArgumentError(f"wrong number of arguments for '{name.lower()}' command")


def unknown_subcommand(name: str, word: Value) -> ArgumentError:
    return ArgumentError(f"unknown subcommand {show(word)}, or wrong arguments. Try HELP {name}")


class RedisGroup(Group):
    def __init__(self, name: str, title: str, promise: str = "") -> None:
        super().__init__(name, title, promise, native=False)

    def misuse(self, command: Command, problem: str) -> ArgumentError:
        return wrong_count(command.name)
