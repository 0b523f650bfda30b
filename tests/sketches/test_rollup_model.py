"""A roll-up does what a plain dictionary of sketches does, one row at a time."""

import random
from collections import defaultdict
from datetime import UTC, datetime
from fnmatch import fnmatchcase
from zoneinfo import ZoneInfo

import pytest

from sketchd.sketches import FAMILIES, Rollup, from_bytes

OTHER = b"(other)"
GROUPS = [b"", b"/", b"/a", b"/ab", b"/b", OTHER, b"\xff\r\n", b"/a/" + b"long" * 9]
OPTIONS = {
    "hll": {"error": 0.1},
    "fm": {"bitmaps": 16},
    "cms": {"width": 16, "depth": 2},
    "topk": {"k": 2, "error": 0.2},
    "tdigest": {"compression": 2},
    "dd": {"error": 0.05},
    "reservoir": {"size": 5},
}
EXACT = ["hll", "fm", "cms", "dd"]
CLOCK_CHANGES = [
    ("UTC", "2024-02-29"),
    ("Europe/Oslo", "2024-03-31"),
    ("Europe/Oslo", "2024-10-27"),
    ("America/Sao_Paulo", "2018-11-04"),  # midnight is skipped
    ("America/Sao_Paulo", "2018-02-18"),  # the hour before midnight comes twice
    ("America/Havana", "2015-11-01"),  # midnight comes twice, as a month starts
    ("Australia/Lord_Howe", "2024-04-07"),  # by half an hour
    ("Asia/Kathmandu", "2024-01-01"),
    ("Pacific/Apia", "2011-12-30"),  # a whole day is skipped
]


class Model:
    def __init__(self, family, every, keep, groups, options, seed):
        self.new = lambda: FAMILIES[family](**options, seed=seed)
        self.every, self.keep, self.groups = every, keep, groups
        self.sketches, self.items, self.late = {}, {}, 0  # by (group, period)

    def periods(self):
        return sorted({period for _, period in self.sketches})

    def cell(self, group, time, items):
        """The sketch that takes these items, or None if they are late."""
        period = int(time) // self.every * self.every if self.every else 0
        if self.keep and sum(other > period for other in self.periods()) >= self.keep:
            self.late += items
            return None
        named = {name for name, start in self.sketches if start == period} - {OTHER}
        key = (group if group in named or len(named) < self.groups else OTHER, period)
        if key not in self.sketches:
            self.sketches[key], self.items[key] = self.new(), 0
        self.items[key] += items
        if self.keep:
            kept = self.periods()[-self.keep :]
            self.drop([key for key in self.sketches if key[1] not in kept])
        return self.sketches[key]

    def add(self, group, time, value, count=None):
        if (sketch := self.cell(group, time, count or 1)) is not None:
            sketch.increment([value], [count]) if count else sketch.add(value)
        return sketch is not None

    def merge(self, other):
        self.late += other.late
        for key in sorted(other.sketches):
            if (sketch := self.cell(*key, other.items[key])) is not None:
                sketch.merge(other.sketches[key])

    def drop(self, keys):
        for key in keys:
            del self.sketches[key], self.items[key]
        return len(keys)

    def select(self, group=None, match=None, start=0, end=10**11):
        return [
            (name, period)
            for name, period in sorted(self.sketches)
            if group in (None, name) and (match is None or fnmatchcase(name, match))
            if start < end and (not self.every or start - self.every < period < end)
        ]

    def merged(self, keys):
        merged = self.sketches[keys[0]].copy() if keys else self.new()
        for key in keys[1:]:
            merged.merge(self.sketches[key])
        return merged

    def query(self, ask, by=None, step=None, zone=None, top=None, **selection):
        rows = defaultdict(list)
        for name, period in self.select(**selection):
            rows[by and name, step and step_start(period, step, zone)].append((name, period))
        answered = [
            (*row, sum(map(self.items.get, keys)), ask and ask(self.merged(keys)))
            for row, keys in sorted(rows.items())
        ]
        if top is None:
            return answered
        ranked = sorted(self.query(ask, by, **selection), key=lambda row: -row[3 if ask else 2])
        return [row for best in ranked[:top] for row in answered if row[0] == best[0]]


def step_start(time, step, zone):
    """For a calendar: walk back by quarters of an hour, while the clocks show the same step."""
    if isinstance(step, int):
        return time - time % step

    def shown(seconds):
        day = datetime.fromtimestamp(seconds, ZoneInfo(zone)).date()
        return {"day": day, "week": day.isocalendar()[:2], "month": (day.year, day.month)}[step]

    for stride in (20 * 3600, 900):
        while shown(time - stride) == shown(time):
            time -= stride
    return time


class Trial:
    def __init__(self, family, seed, **fixed):
        self.rng = rng = random.Random(f"{family} {seed}")
        self.zone, day = CLOCK_CHANGES[seed % len(CLOCK_CHANGES)]
        self.centre = int(datetime.fromisoformat(day).replace(tzinfo=UTC).timestamp())
        self.spread = rng.choice([2, 20, 40, 900]) * 3600
        every = rng.choice([900, 900, 900, 900, 7200, None])
        self.parameters = {
            "family": family,
            "every": every,
            "keep": every and rng.choice([None, None, 1, 4, 30]),
            "groups": rng.choice([1, 3, 100]),
            "options": OPTIONS[family],
            "seed": seed,
        } | fixed

    def time(self):
        return self.centre + self.rng.uniform(-1, 1) * self.spread

    def rows(self):
        rng = self.rng
        groups = rng.sample(GROUPS, rng.choice([1, 3, 8]))
        times = [self.time() for _ in range(rng.choice([1, 4, 30]))]
        count = rng.choice([1, 5, 40, 130])
        return [(rng.choice(groups), rng.choice(times), rng.randrange(300)) for _ in range(count)]

    def add(self, rollup, model):
        rows, add = self.rows(), rollup.add
        if self.parameters["family"] in ("cms", "topk") and self.rng.random() < 0.5:
            rows, add = [(*row, self.rng.randint(1, 9)) for row in rows], rollup.increment
        assert add(*zip(*rows, strict=True)) == sum(model.add(*row) for row in rows)

    def selection(self):
        rng = self.rng
        names = rng.choice([{}, {}, {"group": rng.choice(GROUPS)}, {"match": b"/a*"}])
        return names | {
            name: rng.choice([self.time(), self.time() // 900 * 900])
            for name in ("start", "end")
            if rng.random() < 0.3
        }

    def question(self):
        rng, every = self.rng, self.parameters["every"]
        question = self.selection() | rng.choice([{}, {"by": "group"}, {"by": "group", "top": 2}])
        if every == 900 and rng.random() < 0.7:
            question |= {"step": rng.choice(["day", "day", "week", "month"]), "zone": self.zone}
        elif every and rng.random() < 0.7:
            question["step"] = every * rng.choice([1, 5])
        if "top" in question:
            return rng.choice([None, lambda sketch: sum(sketch.to_bytes()) % 5]), question
        return rng.choice([None, *[lambda sketch: sketch.to_bytes()] * 3]), question


def assert_same(rollup, model):
    cells = rollup.query(lambda sketch: sketch.to_bytes(), by="group", step=model.every)
    assert {(row.group, row.time or 0): (row.items, row.answer) for row in cells} == {
        key: (model.items[key], sketch.to_bytes()) for key, sketch in model.sketches.items()
    }
    periods = model.periods()
    assert rollup.describe().items() >= {
        "items": sum(model.items.values()),
        "groups": len({name for name, _ in model.sketches}),
        "periods": len(periods),
        "cells": len(model.sketches),
        "first": periods[0] if periods and model.every else None,
        "last": periods[-1] if periods and model.every else None,
        "late": model.late,
        "other": sum(map(model.items.get, model.select(OTHER))),
    }.items()  # fmt: skip


@pytest.mark.parametrize("family", OPTIONS)
def test_a_rollup_is_a_dictionary_of_sketches(family):
    for seed in range(2 * len(CLOCK_CHANGES)):
        trial = Trial(family, seed)
        rollup, model = Rollup(**trial.parameters), Model(**trial.parameters)
        for action in trial.rng.choices(["add", "merge", "delete", "reload"], [5, 2, 1, 1], k=7):
            if action == "add":
                trial.add(rollup, model)
            elif action == "merge":
                others = Rollup(**trial.parameters), Model(**trial.parameters)
                trial.add(*others)
                rollup.merge(others[0])
                model.merge(others[1])
                assert_same(*others)
            elif action == "reload":
                rollup = from_bytes(rollup.to_bytes())
            elif selection := trial.selection():
                assert rollup.delete(**selection) == model.drop(model.select(**selection))
            assert_same(rollup, model)
            ask, question = trial.question()
            assert rollup.query(ask, **question) == model.query(ask, **question), (seed, question)
            stored = rollup.merged(**(selection := trial.selection()))
            assert stored.to_bytes() == model.merged(model.select(**selection)).to_bytes()


@pytest.mark.parametrize(("zone", "day"), CLOCK_CHANGES)
@pytest.mark.parametrize("step", ["day", "week", "month"])
def test_every_period_around_a_change_of_the_clocks_is_in_its_own_step(zone, day, step):
    centre = int(datetime.fromisoformat(day).replace(tzinfo=UTC).timestamp())
    times = range(centre - 2 * 86400, centre + 2 * 86400, 900)
    rollup, expected = Rollup(every=900), defaultdict(int)
    rollup.add("a", times, "x")
    for time in times:
        expected[step_start(time, step, zone)] += 1
    assert {row.time: row.items for row in rollup.query(step=step, zone=zone)} == expected


@pytest.mark.parametrize("family", EXACT)
def test_answers_depend_only_on_the_set_of_rows(family):
    for seed in range(20):
        trial = Trial(family, seed, groups=len(GROUPS))
        rows = [row for _ in range(4) for row in trial.rows()]
        answers = []
        for shards in (1, 1, 2, 5):
            trial.rng.shuffle(rows)
            first, *others = parts = [Rollup(**trial.parameters) for _ in range(shards)]
            for at in range(0, len(rows), 17):
                trial.rng.choice(parts).add(*zip(*rows[at : at + 17], strict=True))
            for other in others:
                first.merge(other)
            step = trial.parameters["every"]
            answers.append(first.query(lambda sketch: sketch.to_bytes(), by="group", step=step))
        assert answers == [answers[0]] * 4
