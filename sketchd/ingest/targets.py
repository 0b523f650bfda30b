"""`--into TYPE:KEY[=FIELD]`: what each family is fed, and by which command."""

import difflib
import os
import re
from dataclasses import dataclass
from typing import NamedTuple

from sketchd._text import printable, show
from sketchd.commands.family import FAMILIES, Takes
from sketchd.ingest.tally import IngestError

WHOLE_LINE = ""  # the field of a target that names none


_TYPES = {family.prefix.lower(): name for name, family in FAMILIES.items()} | {
    name: name for name in FAMILIES
}
_ONE_OR_TWO = re.compile(r'\s*("[^"]+"|[^,]+?)\s*(?:,\s*("[^"]+"|[^,]+?)\s*)?')
_TEST = re.compile(r'\s*("[^"]+"|[^=!<>~]+?)\s*(==?|!=|<=?|>=?|!?~)\s*(.*)', re.DOTALL)


class Test(NamedTuple):
    operator: str
    operand: str


@dataclass(frozen=True)
class Target:
    family: str
    key: bytes
    fields: tuple[str, ...]
    test: Test | None = None
    options: tuple[str, ...] = ()  # of its CREATE command
    bits: int = 1  # of a DGIM's values
    timed: bool = False  # it has an event clock, which the rows drive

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
    fields = tuple(re.sub(r'^"(.+)"$', r"\1", name.strip()) for name in names)
    return Target(family, os.fsencode(key), fields, test)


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
