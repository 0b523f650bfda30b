"""Finding a field among those that a file has."""

import difflib
import re
import unicodedata
from collections.abc import Callable, Sequence

from sketchd._text import printable, show
from sketchd.ingest.tally import IngestError
from sketchd.ingest.targets import WHOLE_LINE

_LISTED = 60


def loose(name: str) -> str:
    return re.sub(r"[\s_-]+", "", unicodedata.normalize("NFKC", name).casefold()).lstrip("#")


def is_position(field: str) -> bool:
    return re.fullmatch(r"[0-9]{1,3}", field) is not None


def named(field: str, names: Sequence[str]) -> list[int]:
    """Where the name is: as typed, or else ignoring case, or else ignoring spacing too."""
    forms: list[Callable[[str], str]] = [str, str.casefold, loose]
    for form in forms:
        wanted = form(field)
        if found := [at for at, name in enumerate(names) if form(name.strip()) == wanted]:
            return found
    return []


def locate(field: str, names: Sequence[str], where: str) -> int:
    """The index of a field that is given by name, or by number from 1."""
    if is_position(field) and 1 <= int(field) <= len(names):
        return int(field) - 1
    found = named(field, names)
    if len(found) > 1:
        numbers = " or ".join(str(at + 1) for at in found)
        raise IngestError(f"{where} has several fields named {show(field)}; say {numbers} instead")
    if not found:
        near = difflib.get_close_matches(field.casefold(), [name.casefold() for name in names], 1)
        hint = f" Did you mean {show(near[0])}?" if near else ""
        raise IngestError(f"{where} has no field {show(field)}.{hint} {listing(names)}")
    return found[0]


def listing(names: Sequence[str]) -> str:
    shown = [f"{at} {printable(name.strip()[:40])}".strip() for at, name in enumerate(names, 1)]
    more = f" and {len(names) - _LISTED} more" if len(names) > _LISTED else ""
    return f"Its fields are: {', '.join(shown[:_LISTED])}{more}"


def refuse_whole_line(wanted: list[str], where: str, names: list[str]) -> None:
    if WHOLE_LINE in wanted:
        raise IngestError(
            f"name a field of {where} in each --into, as TYPE:KEY=FIELD, or take whole lines with "
            f"--format lines. {listing(names)}"
        )
