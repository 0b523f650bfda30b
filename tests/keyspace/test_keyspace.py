import random
from collections import Counter

from sketchd.keyspace import NEVER, Keyspace
from sketchd.runtime import memory
from sketchd.sketches import BloomFilter


def test_it_behaves_as_a_dict_with_expiry_times():
    rng, keyspace, model = random.Random(1), Keyspace(), {}
    sketches = [BloomFilter(capacity=1) for _ in range(5)]
    for now in range(1, 20_000):
        keyspace.advance(now)
        key = b"%d" % rng.randrange(600)
        if key in model and model[key][1] <= now:
            del model[key]
        expiry = rng.choice([NEVER, now + rng.randrange(1, 2000)])
        match rng.randrange(5):
            case 0 | 1:
                model[key] = (rng.choice(sketches), expiry)
                keyspace.put(key, *model[key])
            case 2:
                assert keyspace.delete(key) == (model.pop(key, None) is not None)
            case 3:
                assert keyspace.expire(key, expiry) == (key in model)
                if key in model:
                    model[key] = (model[key][0], expiry)
            case 4:
                keyspace.sweep(3)
        assert (keyspace.get(key), keyspace.expiry(key)) == model.get(key, (None, None))
    keyspace.sweep(10**6)
    live = {key: held for key, held in model.items() if held[1] > keyspace.now}
    assert {key: (sketch, expiry) for key, sketch, expiry in keyspace.items()} == live
    assert len(keyspace) == len(live)
    assert keyspace.expiring == sum(expiry != NEVER for _, expiry in live.values())


def test_a_scan_gives_each_lasting_key_once_while_the_table_grows_and_shrinks():
    keyspace, sketch = Keyspace(), BloomFilter()
    lasting = [b"lasting %d" % n for n in range(300)]
    for key in lasting:
        keyspace.put(key, sketch)
    seen, cursor = Counter(), 0
    for step in range(10**5):
        cursor, rows = keyspace.scan(cursor, 20)
        seen.update(key for key, _, _ in rows)
        if not cursor:
            break
        if step in (3, 200):
            for n in range(30_000):
                keyspace.put(b"%d" % n, sketch) if step == 3 else keyspace.delete(b"%d" % n)
        keyspace.sweep(1)
    assert step > 200
    assert [seen[key] for key in lasting] == [1] * len(lasting)


def test_the_clock_never_runs_backwards():
    keyspace = Keyspace()
    keyspace.advance(10)
    keyspace.advance(5)
    assert keyspace.now == 10


def test_clearing_gives_all_memory_back():
    keyspace = Keyspace()
    before = memory.used()
    for n in range(1000):
        keyspace.put(b"%d" % n, BloomFilter(capacity=1))
    keyspace.clear()
    assert memory.used() <= before
