"""Prints docs/commands.md from the command table; `make docs` runs it."""

from sketchd.commands import GROUPS
from sketchd.commands.table import Group
from sketchd.sketches import FAMILIES

_OPENING = """\
# Commands

<!-- Made from the command table by `make docs`. -->

- Names and keywords ignore case. Options come in any order. `x...` is one or more.
- An item is bytes. Text is its UTF-8 and an integer its decimal text, so `42` and `"42"` are one
  item. A float, bool or nil is not an item. Numbers may arrive as text.
- An add to a missing key makes it with the defaults. A query of a missing key answers as an empty
  sketch would, and makes nothing.
- A `CREATE` on an existing key is `EXISTS`; with `IFMISSING` it is OK if the parameters are the
  same. Without `SEED`, hashing uses 0, so that sketches merge across servers, and sampling draws a
  fresh seed.
- A bad argument anywhere in a command changes nothing. Where one item finds no room, its place in
  the reply holds the error, and the others go on.
- A reply per item is an array, even for one item. A batch gives the same replies and state as its
  items sent one by one.
- `BOUNDS` turns a number into `{estimate, low, high}`: certain for the deterministic sketches, 95%
  for the rest.
"""


def _anchor(title: str) -> str:
    return "".join(c for c in title.lower().replace(" ", "-") if c.isalnum() or c == "-")


def _section(group: Group) -> list[str]:
    lines = [f"## {group.title}", ""]
    if group.promise:
        guide = f" [Guide](sketches/{group.name}.md)." if group.name in FAMILIES else ""
        lines += [group.promise + guide, ""]
    lines += ["| command | what it does | reply | example |", "|---|---|---|---|"]
    for command in group.commands:
        cells = [f"`{command}`", command.summary, command.reply, f"`{command.example}`"]
        lines.append("| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |")
    return [*lines, ""]


def page() -> str:
    contents = [f"1. [{group.title}](#{_anchor(group.title)})" for group in GROUPS.values()]
    sections = [line for group in GROUPS.values() for line in _section(group)]
    return "\n".join([_OPENING, *contents, "", *sections])


if __name__ == "__main__":
    print(page(), end="")
