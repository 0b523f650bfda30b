"""Random writes for any family, made from its stored dumps and the command table's examples."""

import functools
from pathlib import Path

from sketchd.commands import COMMANDS, GROUPS
from sketchd.commands.arguments import Many
from sketchd.wire import text

FIXTURES = Path(__file__).parents[1] / "fixtures" / "format1"
ODD = [b"", b"p\r\nq", b"\xff\x00"]


def fixtures_of(family):
    """Those of the format that the family first came in."""
    return FIXTURES if (FIXTURES / "folders" / family).exists() else FIXTURES.with_name("format2")


@functools.cache
def stored_dumps(family):
    """Small sketches in each of the family's forms: time windows, event clocks and so on."""
    paths = fixtures_of(family).glob(f"dumps/{family}-*-10.dump")
    return [path.read_bytes() for path in sorted(paths)]


def _is_number(word):
    return word.lstrip(b"-").replace(b".", b"", 1).isdigit()


def _varied(command, key, rng):
    """The command's example on this key, with more items, and other ones."""
    words = text.words(command.example.encode())
    words[1] = key
    if isinstance(command.signature.parts[-1], Many):
        items = words[len(command.signature.parts) :]
        for _ in range(rng.choice([0, 1, 12])):
            words += [
                word if _is_number(word) else rng.choice([word, *ODD, b"w%d" % rng.randrange(99)])
                for word in items
            ]
    return words


def beginning(family):
    """One key of each form."""
    dumps = stored_dumps(family)
    return [[b"RESTORE", key, dump] for key, dump in zip(keys(family), dumps, strict=False)]


def keys(family):
    return [f"{family}:{i}".encode() for i in range(len(stored_dumps(family)) + 2)]


def write(family, rng):
    """A request that touches no key but its first two arguments. It may be refused."""
    key, other = rng.sample(keys(family), 2)
    if rng.random() < 0.75:
        command = rng.choice([each for each in GROUPS[family].commands if each.writes])
        return _varied(command, key, rng)
    return rng.choice(
        [
            [b"RESTORE", key, rng.choice(stored_dumps(family)), rng.choice([b"REPLACE", b"MERGE"])],
            [b"TICK", key, b"%d" % rng.randrange(2 * 10**9)],
            [b"EXPIRE", key, b"%d" % rng.randrange(10**9, 10**10)],
            [rng.choice([b"PERSIST", b"CLEAR", b"DEL", b"DEL"]), key],
            [rng.choice([b"MERGE", b"RENAME", b"COPY"]), key, other],
        ]
    )


def redis_writes():
    """The examples of RedisBloom's commands, and of Redis's own for HyperLogLog."""
    return [
        text.words(command.example.encode())
        for name, command in COMMANDS.items()
        if command.writes and ("." in name or name.startswith("PF"))
    ]
