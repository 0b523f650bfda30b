"""What is remembered for retries is bounded, and forgetting never lets a write run twice."""

import random

import pytest

from sketchd import limits
from sketchd.errors import ArgumentError, CorruptError, TooLateError
from sketchd.keyspace.ledger import Jobs, Ledger
from sketchd.keyspace.retries import Retries
from sketchd.runtime import memory

NOW = 1_700_000_000_000_000
KEPT = limits.RETRY_SECONDS * 10**6


def run(retries, name, number, oldest, time, now, reply=b"reply"):
    """Whether it ran."""
    known = retries.recall(name, number, oldest, time)
    retries.note(name, number, oldest, time, now)
    if known is None:
        retries.keep_reply(name, number, reply)
    return known is None


def kept(retries):
    return [(row[1], row[2]) for row in retries.rows() if row[0] == "reply"]


def test_a_reply_is_kept_until_its_writer_has_had_it():
    retries = Retries()
    run(retries, b"w", 1, 1, NOW, NOW)
    run(retries, b"w", 2, 1, NOW, NOW)
    assert retries.recall(b"w", 1, 1, NOW) == b"reply"
    run(retries, b"w", 3, 3, NOW, NOW)
    assert kept(retries) == [(b"w", 3)]
    with pytest.raises(TooLateError):
        retries.recall(b"w", 1, 1, NOW)


def test_a_write_does_not_overtake_an_unanswered_one():
    with pytest.raises(ArgumentError, match="the one before"):
        Retries().recall(b"w", 2, 1, NOW)


def test_a_silent_writer_is_forgotten_and_its_retry_refused():
    retries = Retries()
    run(retries, b"w", 1, 1, NOW, NOW)
    run(retries, b"other", 1, 1, NOW + KEPT - 1, NOW + KEPT - 1)
    assert retries.recall(b"w", 1, 1, NOW) == b"reply"
    run(retries, b"other", 2, 2, NOW + KEPT, NOW + KEPT)
    with pytest.raises(TooLateError, match="too late"):
        retries.recall(b"w", 1, 1, NOW)
    assert run(retries, b"w", 2, 2, NOW + KEPT, NOW + KEPT)


def test_large_replies_crowd_out_old_ones_but_no_new_write(monkeypatch):
    monkeypatch.setattr(limits, "RETRY_REPLY_BYTES", 10_000)
    retries = Retries()
    assert all(run(retries, b"%d" % n, 1, 1, NOW, NOW, bytes(3000)) for n in range(10))
    assert [name for name, _ in kept(retries)] == [b"7", b"8", b"9"]
    with pytest.raises(TooLateError):
        retries.recall(b"0", 1, 1, NOW)


def test_the_longest_silent_writer_loses_its_replies_first_and_its_oldest_first(monkeypatch):
    monkeypatch.setattr(limits, "RETRY_REPLY_BYTES", 10_000)
    retries = Retries()
    for name, number in [(b"a", 1), (b"b", 1), (b"a", 2), (b"c", 1)]:
        run(retries, name, number, 1, NOW, NOW, bytes(3000))
    assert kept(retries) == [(b"a", 1), (b"a", 2), (b"c", 1)]
    run(retries, b"b", 2, 2, NOW, NOW, bytes(3000))
    assert kept(retries) == [(b"a", 2), (b"c", 1), (b"b", 2)]
    retries.keep_reply(b"a", 2, bytes(9000))
    assert kept(retries) == [(b"c", 1), (b"b", 2)]


def test_each_unanswered_request_keeps_its_own_reply_up_to_the_last_number():
    retries, first = Retries(), 2**63 - 200
    for number in range(first, 2**63):
        oldest = max(first, number - number % 7 - 50)
        assert run(retries, b"w", number, oldest, NOW, NOW, b"%d" % number)
        assert kept(retries) == [(b"w", each) for each in range(oldest, number + 1)]
        assert retries.recall(b"w", oldest, oldest, NOW) == b"%d" % oldest


@pytest.mark.parametrize(
    "row",
    [
        ["horizon", 2**63],
        ["writer", b"w", -1, 1, NOW],
        ["writer", b"w", 1, 65, NOW],
        ["writer", b"w", 2**63 - 1, 2**63, NOW],
        ["writer", b"w", 1, 1, 2**63],
        ["reply", b"w", -1, b""],
    ],
)
def test_a_stored_number_that_no_request_can_give_is_damage(row):
    with pytest.raises(CorruptError):
        Ledger().restore(row)


@pytest.mark.parametrize("seed", range(5))
def test_nothing_runs_twice_whatever_the_order_clocks_and_restarts(monkeypatch, seed):
    monkeypatch.setattr(limits, "RETRY_WRITERS", 4)
    monkeypatch.setattr(limits, "RETRY_REPLY_BYTES", 1000)
    rng, ledger, now = random.Random(seed), Ledger(), NOW
    numbers, sent, ran = dict.fromkeys(b"abcdef", 0), [], []
    for _ in range(3000):
        now += rng.choice([0, 1, 10**6, 10**8, KEPT // 4])
        if not sent or rng.random() < 0.4:
            writer = rng.choice(b"abcdef")
            numbers[writer] = number = numbers[writer] + 1
            time = now + rng.randint(-(10**8), 10**8)
            sent.append((bytes([writer]), number, max(1, number - rng.choice([0, 0, 2])), time))
        request = rng.choice(sent[-rng.choice([1, 1, 5, 100]) :])
        try:
            if run(ledger.retries, *request, now):
                ran.append(request)
        except (TooLateError, ArgumentError):
            pass
        assert len(ledger.retries.writers) <= 4
        assert ledger.retries.reply_bytes == 205 * len(kept(ledger.retries)) <= 1000
        if rng.random() < 0.02:
            rows, ledger = list(ledger.rows()), Ledger()
            for row in rows:
                ledger.restore(row)
            assert list(ledger.rows()) == rows
    assert len(ran) == len(set(ran)) > len(sent) // 3


def test_jobs_give_back_the_memory_that_they_took():
    jobs = Jobs()
    before = memory.used()
    jobs.move(b"job", b"a", bytes(5000))
    jobs.hold(b"job", bytes(7000))
    assert memory.used() >= before + 12_000
    jobs.move(b"job", b"a", b"")
    jobs.hold(b"job", b"")
    assert (memory.used(), list(jobs.rows())) == (before, [])
    jobs.move(b"job", b"a", b"1")
    del jobs
    assert memory.used() == before
