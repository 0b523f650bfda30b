import math
import random

import pytest

from sketchd.sketches import DDSketch


def test_the_commands_answer_as_the_class_does(wire):
    local = DDSketch(error=0.02)
    assert wire("DDCREATE", "k", "ERROR", "0.02") == "OK"
    assert wire("DDADD", "k", 7, "1.5", -2.0, "1e3", 0) == local.add([7, 1.5, -2, 1000, 0])
    assert wire("DDQUANTILE", "k", 0, "0.2", 0.5, 1) == [-2, 0, local.quantile(0.5), 1000]
    assert wire("DDCDF", "k", "-inf", 0, "7", 99.5, math.inf) == [0, 0.3, 0.7, 0.8, 1]
    assert wire("DDQUANTILE", "k", 0.5, "BOUNDS") == [local.quantile(0.5, bounds=True)._asdict()]
    assert wire("DDCDF", "k", 7, "bounds") == [{"estimate": 0.7, "low": 0.6, "high": 0.8}]
    assert wire("DESCRIBE", "k") == local.describe()
    assert wire("DUMP", "k") == local.to_bytes()


def test_a_missing_key_is_empty_and_stays_missing(wire):
    assert math.isnan(*wire("DDQUANTILE", "k", 0.5))
    assert math.isnan(*wire("DDCDF", "k", 1))
    assert wire("DBSIZE") == 0


def test_a_merge_equals_one_stream(wire):
    wire("DDADD", "whole", *(n / 7 for n in range(3000)))
    wire("DDADD", "odd", *(n / 7 for n in range(2999, 0, -2)))
    wire("DDADD", "even", *(n / 7 for n in range(0, 3000, 2)))
    assert wire("MERGE", "both", "odd", "even") == "OK"
    assert wire("DUMP", "both") == wire("DUMP", "whole")


def test_bad_input_changes_nothing(wire):
    for error in (0, 1, 5, "nan", "inf", 1e-15):
        assert wire("DDCREATE", "k", "ERROR", error).code == "ERR"
    assert wire("DDADD", "k", 1, "nan").code == "ERR"
    assert wire("DBSIZE") == 0
    wire("DDADD", "k", 1)
    before = wire("DUMP", "k")
    for request in (["DDADD", 2, math.inf], ["DDQUANTILE", 1.5], ["DDCDF", math.nan], ["DDCDF"]):
        assert wire(request[0], "k", *request[1:]).code == "ERR"
    assert wire("DUMP", "k") == before
    wire("TDADD", "digest", 1)
    for name in ("DDADD", "DDQUANTILE", "DDCDF"):
        assert wire(name, "digest", 1).code == "WRONGTYPE"


def test_a_real_logs_sizes_are_within_the_error_in_any_order(wire, nasa_log):
    sizes = [int(row["bytes"]) for row in nasa_log]
    wire("DDADD", "k", *sizes)
    wire("DDADD", "shuffled", *random.Random(1).sample(sizes, len(sizes)))
    assert wire("DUMP", "k") == wire("DUMP", "shuffled")
    sizes.sort()
    shares = [n / 1000 for n in range(1000)]
    truths = [sizes[int(share * len(sizes))] for share in shares]
    assert wire("DDQUANTILE", "k", *shares) == pytest.approx(truths, rel=0.01)
    assert wire("DESCRIBE", "k")["sum"] == sum(sizes)
