"""Dumps with a valid checksum over changed contents. One that loads must be safe to use."""

import random

import msgpack

from sketchd.errors import CorruptError, OutOfMemoryError
from sketchd.runtime import dump_format
from sketchd.sketches import FAMILIES, from_bytes
from tests.fuzz import grammar, mutation
from tests.fuzz.rig import Rig, memory_to_spare, watched

_MEMORY = 4 << 20


def _parameter(rng, old):
    if isinstance(old, bool) and rng.random() < 0.8:
        return not old
    if isinstance(old, int | float) and 0 <= old < 2**62 and rng.random() < 0.5:
        return type(old)(rng.choice([old + 1, old - 1, old * 2, old / 2, old * rng.random()]))
    return rng.choice([mutation.value(rng)] * 8 + [rng.choice(["event", "1/3", [], {}, [1]])])


def changed(rng, dump):
    family, parameters, reader = dump_format.unseal(dump)
    payload = bytes(reader.rest())
    donor = bytes(dump_format.unseal(rng.choice(grammar.stored_dumps(family)))[2].rest())
    how = rng.random()
    if how < 0.25:
        name = rng.choice(list(parameters))
        parameters[name] = _parameter(rng, parameters[name])
    elif how < 0.28:
        parameters.pop(rng.choice(list(parameters)))
        parameters |= rng.choice([{}, {"self": 1}, {b"seed": 1}, {"error": 0.5}])
    elif how < 0.3:
        family, payload = rng.choice([(rng.choice(list(FAMILIES)), payload), (family, donor)])
    if 0.2 < how < 0.96:
        payload = mutation.mutated(rng, payload, donor, reshaping=0.15)
    header = msgpack.packb([family, parameters])[:0xFFFF]
    if how >= 0.96:
        header = mutation.mutated(rng, header)
    body = (
        dump_format.OPENING.pack(dump_format.MAGIC, dump_format.VERSION, len(header))
        + header
        + payload
    )
    if how >= 0.99:
        body = mutation.mutated(rng, body)
    return body + dump_format.checksum([body])


def make(rng):
    family = rng.choice(list(FAMILIES))
    original = rng.choice(grammar.stored_dumps(family))
    return {
        "family": family,
        "original": original,
        "dump": changed(rng, original),
        "seed": rng.getrandbits(32),  # of the commands, which most cases never reach
    }


def make_edge(rng):
    family = rng.choice(list(FAMILIES))
    original = rng.choice(grammar.stored_dumps(family))
    size = dump_format.unseal(original)[2].left
    fields = []
    for _ in range(rng.choice([1, 1, 2, 3])):
        width = min(size, rng.choice([8, 8, 8, 4, 1]))
        at = rng.randint(0, min(size - width, rng.choice([32, 96, size])))
        at -= at % width if rng.random() < 0.8 else 0
        fields.append([rng.choice([at, at, at, size - width - at]), width, rng.random() < 0.85])
    return {"family": family, "original": original, "fields": fields, "seed": rng.getrandbits(32)}


def _load(dump):
    try:
        with memory_to_spare(_MEMORY):
            return from_bytes(dump)
    except (CorruptError, OutOfMemoryError):
        return None


def pushed(dump, at, width=8, upward=True):
    """With this field of the payload at the furthest value that still loads.

    Chance rarely hits a loader's exact limit, and that is where the next write would pass it.
    The order of the bits is also that of positive floats.
    """
    at += len(dump) - 8 - dump_format.unseal(dump)[2].left

    def holding(number):
        body = dump[:at] + number.to_bytes(width, "little") + dump[at + width : -8]
        return body + dump_format.checksum([body])

    good, bad = int.from_bytes(dump[at : at + width], "little"), -1
    if upward:
        bad = 2**63 if width == 8 and good < 2**63 else 256**width
    while abs(bad - good) > 1:
        middle = (good + bad) // 2
        good, bad = (good, middle) if _load(holding(middle)) is None else (middle, bad)
    return holding(good)


def run_edge(case):
    dump = case["original"]
    with watched():
        for field in case["fields"]:
            dump = pushed(dump, *field)
    return dump != case["original"] and run(case | {"dump": dump})


def _uses(case):
    """Every read, then every command, then merges in each direction, then any commands."""
    rng, family = random.Random(case["seed"]), case["family"]

    def each(commands):
        made = [grammar.request(rng, command, family, oddness=0) for command in commands]
        return [[words[0], b"a", *words[2:]] for words in made]

    commands = [command for command in grammar.commands_of(family) if command.signature.parts]
    reads = [*each(command for command in commands if not command.writes), [b"DESCRIBE", b"a"]]
    return [
        [b"RESTORE", b"a", case["dump"]],
        [b"RESTORE", b"b", case["original"]],
        [b"COPY", b"a", b"c"],
        *reads,
        *each(command for command in commands if command.writes),
        *reads,
        [b"TICK", b"a", rng.choice([0, 2e9, 1e11])],
        *([b"MERGE", *keys] for keys in rng.sample([(b"b", b"c"), (b"a", b"c"), (b"c", b"b")], 3)),
        *grammar.session(rng, family, 8, oddness=0.1, strays=0),
        *reads,
    ]


def run(case):
    with watched():
        if (sketch := _load(case["dump"])) is None:
            return False
        sketch.describe()
        from_bytes(sketch.to_bytes())
        rig = Rig()
        with memory_to_spare(_MEMORY):
            for request in _uses(case):
                rig.send(msgpack.packb(request))
        rig.check()
    return True
