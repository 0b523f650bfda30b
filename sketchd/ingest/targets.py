"""`--into TYPE:KEY[=FIELD]`: what each family is fed, and by which command."""

import difflib
import os
import re
from dataclasses import dataclass
from typing import NamedTuple

from sketchd._text import printable, show
from sketchd.commands.family import FAMILIES, Takes
from sketchd.ingest import joined
from sketchd.ingest.tally import IngestError

WHOLE_LINE = ""  # the field of a target that names none
_UNITS = {"": 1, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400, "w": 7 * 86400}


_TYPES = {family.prefix.lower(): name for name, family in FAMILIES.items()} | {
    name: name for name in FAMILIES
}
_ONE_OR_TWO = re.compile(r'\s*("[^"]+"|[^,]+?)\s*(?:,\s*("[^"]+"|[^,]+?)\s*)?')
_TEST = re.compile(r'\s*("[^"]+"|[^=!<>~]+?)\s*(==?|!=|<=?|>=?|!?~)\s*(.*)', re.DOTALL)


class Test(NamedTuple):
    operator: str
    operand: str


class Condition(NamedTuple):
    """A `--where`."""

    field: str
    test: Test


@dataclass(frozen=True)
class Target:
    family: str
    key: bytes
    fields: tuple[str, ...]
    test: Test | None = None
    options: tuple[str, ...] = ()  # of its CREATE command
    bits: int = 1  # of a DGIM's values
    timed: bool = False  # it takes the rows' times: for an event clock, or for periods
    window: float | None = None  # an event clock's, in seconds
    clock: float | None = None  # where that stood before the run
    by: str | None = None  # the field that gives a roll-up's groups
    every: int | None = None
    keep: int | None = None
    rollup: bool = False

    @property
    def label(self) -> str:
        return f"{self.family}:{printable(self.key.decode(errors='backslashreplace'))}"

    @property
    def takes(self) -> Takes:
        return FAMILIES[self.family].takes

    @property
    def counted(self) -> bool:
        return self.takes is Takes.COUNTED_ITEM and len(self.fields) == 2

    @property
    def command(self) -> str:
        if self.rollup:
            return "ROLLINCR" if self.counted else "ROLLADD"
        family = FAMILIES[self.family]
        return f"{family.prefix}INCR" if self.counted else family.add

    @property
    def number_field(self) -> str | None:
        numeric = self.counted or self.takes in (Takes.NUMBER, Takes.BIT)
        return self.fields[-1] if numeric else None


def parse_target(text: str) -> Target:
    kind, colon, rest = text.partition(":")
    key, equals, source = rest.partition("=")
    if not (colon and key) or (equals and not source.strip()):
        raise IngestError(f"{show(text)} is not TYPE:KEY[=FIELD], such as fm:visitors=host")
    family = _TYPES.get(kind.lower())
    if family is None:
        near = difflib.get_close_matches(kind.lower(), _TYPES, 1)
        hint = f" Did you mean {_TYPES[near[0]]}?" if near else ""
        raise IngestError(f"{show(kind)} is not a type.{hint} The types are {', '.join(FAMILIES)}")
    takes, names, test = FAMILIES[family].takes, [source], None
    pairs = takes in (Takes.ID_AND_VALUE, Takes.LABEL_AND_TEXT)
    if takes in (Takes.NUMBER, Takes.BIT):
        if not re.fullmatch(r'"[^"]+"', source) and (found := _TEST.fullmatch(source)):
            names, test = [found[1]], _test(found[2], found[3])
    elif pairs or (takes is Takes.COUNTED_ITEM and source):
        found = _ONE_OR_TWO.fullmatch(source)
        if not found or (pairs and not found[2]):
            raise IngestError(f"{show(text)}: after the =, {family} takes {takes.value}")
        names = [name for name in found.groups() if name]
    return Target(family, os.fsencode(key), tuple(map(_field, names)), test)


def _field(text: str) -> str:
    text = text.strip()
    return text if len(joined.parts(text)) > 1 else re.sub(r'^"(.+)"$', r"\1", text)


def parse_condition(text: str) -> Condition:
    if not (found := _TEST.fullmatch(text)):
        raise IngestError(f"{show(text)} is not a test, such as 'status<400' or 'path~^/api'")
    return Condition(_field(found[1]), _test(found[2], found[3]))


def parse_groups(text: str) -> str:
    """`--by`, as one field."""
    name = r'\s*("[^"]+"|[^,"\s][^,"]*)\s*'
    if not re.fullmatch(f"{name}(?:,{name})*", text):
        raise IngestError(f"{show(text)} is not FIELD[,FIELD]")
    names = re.findall(name, text)
    if len(names) == 1:
        return _field(names[0])
    return joined.field_of(_field(part) for each in names for part in joined.parts(each))


def parse_period(text: str) -> int:
    found = re.fullmatch(r"([0-9]{1,10}) ?([a-z]*)", text.strip())
    if not (found and found[2] in _UNITS and int(found[1])):
        raise IngestError(
            f"{show(text)} is not a period, such as 30s, 5m, 1h or 1d. For months or local days, "
            "keep hours and query with STEP"
        )
    return int(found[1]) * _UNITS[found[2]]


def _test(operator: str, operand: str) -> Test:
    try:
        if operator.endswith("~"):
            re.compile(operand)
        elif operator[0] in "<>":
            float(operand)
    except re.error as error:
        raise IngestError(f"{show(operand)} is not a regular expression: {error}") from None
    except ValueError:
        raise IngestError(f"{operator} compares numbers, and {show(operand)} is not one") from None
    return Test("==" if operator == "=" else operator, operand)
