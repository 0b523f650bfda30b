"""Requests made from the command table: its examples, varied, and spoiled with odd arguments."""

import functools
import re
from pathlib import Path

import msgpack

from sketchd.commands import COMMANDS, GROUPS
from sketchd.commands.arguments import Arg, Many, Option
from sketchd.commands.kernel import Kernel
from sketchd.commands.readers import as_key
from sketchd.sketches import FAMILIES
from sketchd.wire import text
from tests.fuzz import mutation

FIXTURES = Path(__file__).parents[1] / "fixtures"
KEYS = [b"a", b"a", b"a", b"b", b"c"]
_BATCHES = [1, 1, 1, 2, 2, 3, 8] * 3 + [32, 33, 33, 70, 300]  # kernels work 32 items ahead
_ON_ANY_SKETCH = [command for name in ("sketch", "window") for command in GROUPS[name].commands]


@functools.cache
def stored_dumps(family):
    dumps = [path.read_bytes() for path in sorted(FIXTURES.glob(f"format*/dumps/{family}-*.dump"))]
    assert dumps, f"{family} has no stored dumps to start from"
    return dumps


@functools.cache
def commands_of(family):
    """Its own, and those for Redis clients."""
    found = []
    for group in GROUPS.values():
        if FAMILIES[family] is getattr(group, "kind", None):
            found += group.commands
    return found


@functools.cache
def creates(family):
    return [each for each in commands_of(family) if re.search("CREATE|RESERVE|INIT", each.name)]


@functools.cache
def adds(family):
    return [each for each in commands_of(family) if each.writes and each not in creates(family)]


@functools.cache
def _number(word):
    for kind in (int, float):
        try:
            return kind(word)
        except ValueError:
            pass
    return None


def _like(rng, word):
    """Another value of the same sort, so probably a valid one."""
    number, how, fraction = _number(word), rng.getrandbits(3), rng.random()
    if how == 0:
        return word if number is None else number
    if isinstance(number, int) and number > 10**8:  # a time, so clocks get small steps too
        return number * (how > 3) + int(fraction * 10 ** (1 + how % 4))
    if isinstance(number, int):
        return int(fraction * (2, 2, 3, 4, 10, 10, 300)[how - 1])
    if isinstance(number, float):
        return fraction if how < 6 else number * 10 ** (4 * fraction - 3)
    item = b"w%d" % (fraction * (5000 if how & 1 else 4))
    return item.ljust(int(fraction * 50), b".") if how > 5 else item


def _option(rng, option):
    if not isinstance(option, Option):
        return [option.name.encode()]
    shown = rng.choice(option.shown.split("|")).encode()
    given = _like(rng, b"100" if len(shown) == 1 else shown)
    if "|" in option.shown or rng.random() < 0.3:
        given = shown if "|" in option.shown else mutation.value(rng)
    return [option.name.encode(), given]


def _plausible(rng, command):
    example = text.words(command.example.encode())
    words, rest = example[:1], example[1:]
    for part in command.signature.parts:
        if isinstance(part, Arg) and rest:
            word = rest.pop(0)
            word = word if rng.random() < 0.6 else _like(rng, word)
            words.append(rng.choice(KEYS) if part.read is as_key else word)
        elif isinstance(part, Many) and part.read is as_key:
            words += rng.choices(KEYS, k=rng.randint(1, 3))
            rest = []
        elif isinstance(part, Many) and command.usage:
            words, rest = words + rest, []
        elif isinstance(part, Many):
            count = rng.choice(_BATCHES) * len(part.name.split())
            words += [_like(rng, rest[i % len(rest)]) for i in range(count if rest else 0)]
            rest = []
    if options := list(command.signature.options.values()):
        words += rest if rng.random() < 0.3 else []
        for option in rng.sample(options, rng.randint(0, min(3, len(options)))):
            words += _option(rng, option) if option.name.encode() not in words else []
    return words


def _from_usage(rng, command):
    """For a handler that reads its arguments itself, so that only its usage tells their form."""

    def maybe(match):
        return rng.choice(match[1].split(" | ")) if rng.random() < 0.4 else ""

    usage, count, words = command.usage, rng.randint(1, 3), [command.name.encode()]
    while "[" in usage:
        usage = re.sub(r"\[([^][]*)\]", maybe, usage)
    for token in usage.split():
        name = rng.choice(token.removesuffix("...").split("|")).encode()
        for _ in range(count if token.endswith("...") else 1):
            if name in (b"key", b"dest", b"source"):
                words.append(rng.choice(KEYS))
            elif name == b"numkeys" or name.isupper():
                words.append(name if name.isupper() else count)
            else:
                words.append(_like(rng, name if _number(name) else rng.choice([b"9", b"9", b".1"])))
    return words


def _spoil(rng, command, words):
    keywords = [word.encode() for word in re.findall(r"\b[A-Z][A-Z_]+\b", str(command))]
    at = rng.randint(min(len(words), rng.choice([0, 1, 2, 2, 2, 2, 2, 2])), len(words))
    match rng.randrange(8):
        case 0:
            del words[at : at + rng.choice([1, 1, 1000])]
        case 1:
            words[at:at] = [rng.choice(keywords), mutation.value(rng)][: rng.randint(1, 2)]
        case 2:
            words += [rng.choice(keywords), rng.choice([mutation.value(rng), rng.randrange(9)])]
        case 3:  # sums reach their limits only if a value repeats
            odd = mutation.value(rng)
            odd = odd[:99] if isinstance(odd, bytes) else odd
            words[2:] = [word if isinstance(word, bytes) else odd for word in words[2:]]
        case _ if words:
            words[min(at, len(words) - 1)] = mutation.value(rng)


def request(rng, command, family, oddness=0.3):
    by_hand = command.usage and not command.signature.options and rng.random() < 0.8
    words = _from_usage(rng, command) if by_hand else _plausible(rng, command)
    if command.name == "RESTORE":
        words[2] = rng.choice(stored_dumps(family))
    while rng.random() < oddness:
        _spoil(rng, command, words)
    return words


def session(rng, family, length, oddness=0.3, strays=0.15):
    """Mostly the family's commands. Runs of one command are what the engine joins in a batch."""
    requests = []
    while len(requests) < length:
        kind = rng.random()
        pool = commands_of(family) if kind < 0.8 else _ON_ANY_SKETCH
        command = rng.choice(list(COMMANDS.values()) if rng.random() < strays else pool)
        requests.append(first := request(rng, command, family, oddness))
        if isinstance(command.action, Kernel) and len(first) < 6 and rng.random() < 0.3:
            for _ in range(rng.choice([1, 3, 20])):
                again = first[:2] + request(rng, command, family, oddness / 4)[2 : len(first)]
                requests.append(again)
    if FAMILIES[family].mergeable and rng.random() < 0.05:  # doubles every count past 64 bits
        requests[1:1] = [[b"COPY", b"a", b"c", b"REPLACE"], [b"MERGE", b"a", b"c"]] * 66
    if rng.random() < strays:
        at = rng.randrange(len(requests))
        requests[at : at + 3] = [[b"MULTI"], *requests[at : at + 3], [b"EXEC"]]
    return requests


def _spelled(word):
    return word if isinstance(word, bytes) else repr(word).encode()


def native(rng, words):
    def packed(word):
        if isinstance(word, bytes) and rng.random() < 0.05:  # a longer header than it needs
            tag, width = rng.choice([(0xC5, 2), (0xC6, 4), (0xDA, 2), (0xDB, 4)])
            if len(word) < 256**width:
                return bytes([tag]) + len(word).to_bytes(width, "big") + word
        return packer.pack(_spelled(word) if as_text else word)

    as_text, single = rng.random() < 0.2, rng.random() < 0.1
    single = single and not any(isinstance(word, float) and abs(word) > 1e38 for word in words)
    packer = msgpack.Packer(use_bin_type=rng.random() < 0.1, use_single_float=single)
    return packer.pack_array_header(len(words)) + b"".join(map(packed, words))


def resp(rng, words):
    bulks = [b"$%d\r\n%s\r\n" % (len(word), word) for word in map(_spelled, words)]
    return b"*%d\r\n" % len(words) + b"".join(bulks)


def line(rng, words):
    def quoted(word):
        if re.fullmatch(rb"[\w.+/-]+", word):
            return b"'%s'" % word if rng.random() < 0.05 else word
        return b'"%s"' % re.sub(rb"[^\w ]", lambda match: b"\\x%02x" % match[0][0], word)

    return b" ".join(quoted(_spelled(word)) for word in words) + rng.choice([b"\n", b"\r\n"])
