"""What every family promises. A family's tests subclass `SketchContract` and fill in the blanks."""

import contextlib
import copy
import gc
import os
import pickle
import random
from pathlib import Path

import pytest

from sketchd.errors import ArgumentError, CorruptError, MismatchError, SketchError
from sketchd.runtime import dump_format, memory
from sketchd.sketches import from_bytes

FIXTURES = Path(__file__).parents[1] / "fixtures"


@contextlib.contextmanager
def memory_to_spare(size):
    if size < 1 << 20:  # a collection is slow, and only a tight limit would notice the garbage
        gc.collect()
    before = memory.set_limit(memory.used() + size)
    try:
        yield
    finally:
        memory.set_limit(before)


def reseal(sketch, parameters=None, payload=None):
    """A dump with a valid checksum over other contents."""
    pieces = sketch._save() if payload is None else [payload]
    return b"".join(dump_format.seal(sketch.family, sketch.parameters | (parameters or {}), pieces))


class SketchContract:
    kind = None
    # Small and different sets of parameters. Once released, add to the end and change none: their
    # dumps are kept as fixtures. To write new ones, run with WRITE_FIXTURES=1.
    variants = ()

    def stream(self, start, stop):
        """The values from one position of the family's test stream to another."""
        return [f"item {n * n % 1009}" for n in range(start, stop)]

    def feed(self, sketch, values):
        sketch.add(values)

    def ask(self, sketch):
        """Call every read, and return the answers."""
        raise NotImplementedError

    def filled(self, parameters, count=700):
        sketch = self.kind(**{"seed": 7, **parameters})
        self.feed(sketch, self.stream(0, count))
        return sketch

    def each(self, counts=(0, 1, 10, 700)):
        assert self.variants
        return [self.filled(variant, count) for variant in self.variants for count in counts]

    def test_a_restored_sketch_goes_on_exactly_as_the_original(self):
        for sketch in self.each():
            twins = [
                from_bytes(sketch.to_bytes()),
                pickle.loads(pickle.dumps(sketch)),
                sketch.copy(),
                copy.deepcopy(sketch),
            ]
            for each in (sketch, *twins):
                self.feed(each, self.stream(700, 1200))
            assert {twin.to_bytes() for twin in twins} == {sketch.to_bytes()}
            assert all(self.ask(twin) == self.ask(sketch) for twin in twins)

    def test_a_batch_equals_its_items_one_by_one(self):
        for variant in self.variants:
            single = self.filled(variant, 0)
            for value in self.stream(0, 700):
                self.feed(single, [value])
            assert single.to_bytes() == self.filled(variant).to_bytes()

    def test_reads_change_nothing_that_is_saved(self):
        for read, unread in zip(self.each(), self.each(), strict=True):
            self.ask(read)
            read.describe()
            read.to_bytes()
            for each in (read, unread):
                self.feed(each, self.stream(700, 800))
            assert read.to_bytes() == unread.to_bytes()

    def test_a_bad_value_changes_nothing(self):
        for sketch in self.each([10]):
            before = sketch.to_bytes()
            with pytest.raises(ArgumentError):
                self.feed(sketch, [*self.stream(10, 90), None])
            assert sketch.to_bytes() == before

    def test_clear_gives_a_new_sketch_even_without_spare_memory(self):
        for variant in self.variants:
            sketch = self.filled(variant)
            with memory_to_spare(-1):
                sketch.clear()
            assert sketch.to_bytes() == self.filled(variant, 0).to_bytes()

    def test_an_add_without_memory_changes_nothing(self):
        for sketch, whole in zip(self.each([10]), self.each([700]), strict=True):
            expected = sketch.to_bytes()
            with memory_to_spare(0), contextlib.suppress(MemoryError):
                self.feed(sketch, self.stream(10, 700))
                expected = None
            assert sketch.to_bytes() == (expected or whole.to_bytes())

    def test_its_memory_is_counted_and_given_back(self):
        gc.collect()
        before = memory.used()
        sketches = self.each()
        assert memory.used() - before == sum(sketch.nbytes for sketch in sketches)
        del sketches
        assert memory.used() == before

    def test_describe_has_the_common_fields(self):
        for sketch in self.each([10]):
            described = sketch.describe()
            assert described.items() >= {"type": self.kind.family, **sketch.parameters}.items()
            assert described["bytes"] > 0
            assert described["items"] > 0

    def test_odd_parameters_are_refused_by_name(self):
        for variant in self.variants:
            for name in self.kind(**variant).parameters:
                for odd in (float("nan"), float("inf"), -1, "many", 10**30):
                    with pytest.raises(ArgumentError, match=name.upper()):
                        self.kind(**{**variant, name: odd})
                    with pytest.raises(CorruptError):
                        from_bytes(reseal(self.kind(**variant), {name: "many"}))

    def test_a_damaged_payload_is_refused_or_harmless(self):
        rng = random.Random(1)
        for sketch in self.each([10, 700]):
            payload = b"".join(sketch._save())
            for wrong in (payload[:-1], payload + b"\0"):
                with pytest.raises(CorruptError):
                    from_bytes(reseal(sketch, payload=wrong))
            for _ in range(40):
                damaged = bytearray(payload)
                at = rng.randrange(min(len(payload), rng.choice([16, 80, 10**9])))
                damaged[at] = rng.choice([0, 1, 0x7F, 0x80, 0xFF])
                with memory_to_spare(1 << 26), contextlib.suppress(SketchError):
                    loaded = from_bytes(reseal(sketch, payload=bytes(damaged)))
                    self.ask(loaded)
                    self.feed(loaded, self.stream(0, 100))
                    self.ask(loaded)

    def test_only_like_sketches_merge(self):
        first, second = self.filled(self.variants[0], 10), self.filled(self.variants[0], 20)
        source = second.to_bytes()
        if self.kind.mergeable:
            before = first.to_bytes()
            first.merge(second)
            assert first.to_bytes() != before
            assert second.to_bytes() == source
        with pytest.raises(MismatchError):
            first.merge("a string" if self.kind.mergeable else second)

    def test_stored_dumps_still_open_and_are_still_written(self):
        is_old = any(FIXTURES.glob(f"format1/dumps/{self.kind.family}-*"))
        folder = FIXTURES / ("format1" if is_old else "format2") / "dumps"
        for index, variant in enumerate(self.variants):
            for count in (0, 1, 10, 700):
                file = folder / f"{self.kind.family}-{index}-{count}.dump"
                sketch = self.filled(variant, count)
                if os.environ.get("WRITE_FIXTURES") and not file.exists():
                    file.write_bytes(sketch.to_bytes())
                assert self.ask(from_bytes(file.read_bytes())) == self.ask(sketch)
                assert file.read_bytes() == sketch.to_bytes()
