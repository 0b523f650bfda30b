"""An access log's line up to its time: who the client is, among what sites put around it."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from sketchd.ingest.logs.parts import IN_QUOTES, client

# A word, with any quoted text in it. Lists such as `0.1, 0.2 : 0.3` are one word.
WORD = rb'(?:[^\s",]++|"%s"|, ?+)++(?: : [^\s"]++)*+' % IN_QUOTES
words = re.compile(WORD + rb'|"').findall
# What a collector puts before a line that it passes on.
PREFIX = (
    rb"<\d+>1 (?:\S+ ){5}(?:-|(?:\[[^\]]*\])+) +"  # RFC 5424
    rb"|(?:<\d+>)?(?:[A-Z][a-z]{2} +\d\d? [\d:.]{8,}|\d{4}-\d\d-\d\dT\S+) +"
    rb"(?:std(?:out|err) F|(?:\S+ +)?\S+:) +"  # a container runtime's, or RFC 3164
    rb"|[\w.-]+ +\| +"  # Docker Compose's
    rb"|[\w/-]*[./][\w./-]*[A-Za-z][\w./-]*:(?=\d+\.\d+\.\d+\.\d+)"  # the file, from grep
)
_PREFIX = re.compile(PREFIX)
_ADDRESS = re.compile(rb"\d{1,3}(?:\.\d{1,3}){3}|(?=.*::|(?:.*:){7})[\da-fA-F:.]+(?:%\w+)?")
_NAME = re.compile(rb'"?[\w*.-]*[A-Za-z_][\w.-]*(:\d+)?"?')


class Head(NamedTuple):
    host: bytes
    ident: bytes
    user: bytes
    vhost: bytes
    extras: list[bytes]


def _is_address(word: bytes) -> bool:
    return any(_ADDRESS.fullmatch(client(each)) for each in word.split(b",")[:2])


def _words(head: bytes) -> list[bytes]:
    prefix = _PREFIX.match(head)
    return words(head, prefix.end() if prefix else 0)


def _client_at(found: list[bytes]) -> int | None:
    """Which word is the client, if the line itself shows it."""
    addresses = [at for at, word in enumerate(found) if _is_address(word)]
    addresses = [at for at in addresses if found[at][:1] != b'"'] or addresses
    if addresses[:1] == [0] and found[1:2] == [b"-"]:
        return 0
    if len(addresses) == 1:
        return addresses[0]
    if len(found) >= 4 and found[1] != b"-" and re.fullmatch(rb'[^,]+:\d+|"[^,]+"', found[0]):
        return 1 if addresses in ([], [0, 1]) else None
    if not addresses and found[2:] == [b"-", b"-"] and all(b"." in word for word in found[:2]):
        return 1  # a site, and a client by its name
    if len(found) == 3 or (found[1:2] == [b"-"] and not addresses):
        return 0
    return None


@dataclass(frozen=True)
class Heads:
    """What a log's clear lines have shown, which settles the others."""

    before: int = 0  # words before the client
    after: int = 0  # words after the user

    @classmethod
    def learn(cls, heads: Iterable[bytes]) -> "Heads":
        before, after = Counter[int](), Counter[int]()
        for head, lines in Counter(heads).items():
            found = _words(head)
            if (at := _client_at(found)) is not None and _is_address(found[at]):
                before[at] += lines
                if found[at + 1 : at + 3] == [b"-", b"-"]:
                    after[len(found) - at - 3] += lines
        return cls(*(max(each, key=each.__getitem__, default=0) for each in (before, after)))

    def read(self, head: bytes) -> Head | None:
        found = _words(head)
        at, usual = _client_at(found), self.before
        fits = len(found) >= usual + 3 + self.after and found[usual + 1] == b"-"
        if usual and fits and (found[usual] != b"-" or not _is_address(found[0])):
            at = usual
        if at is None:
            return None
        before, rest = found[:at], found[at + 1 :]
        # The ident is nearly always a dash. Words before that are extra fields.
        ident = rest.index(b"-") if b"-" in rest[:-1] else 0
        between, rest = rest[:ident], rest[ident:]
        ident_word, *rest = rest if rest[1:] else [b"-", *rest]
        end = 1 if rest[:1] == [b"-"] else max(1, len(rest) - self.after)
        user, after = b" ".join(rest[:end]), rest[end:]
        if len(rest) > 1 and rest[-1] == b"-" != rest[0] and not self.after:
            user, after = b"-", rest[:-1]
        names = [word for word in before if _NAME.fullmatch(word)] or before
        vhost = names[0] if len(names) == 1 and b"=" not in names[0] else b""
        extras = [word for word in before if word is not vhost] + between + after
        return Head(client(found[at]), ident_word, user, vhost.strip(b'"'), extras)
