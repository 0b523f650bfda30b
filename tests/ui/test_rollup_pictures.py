import pytest

from sketchd.sketches._rollup.kinds import KINDS
from sketchd.wire.text import words
from tests.support import Error

HOUR, DAY = 3600, 86400
START = 19_000 * DAY


def values(points):
    return [point and point["estimate"] for point in points]


@pytest.mark.parametrize("every", [(), ("EVERY", 7), ("EVERY", DAY)], ids=str)
@pytest.mark.parametrize("family", KINDS)
def test_every_kind_of_cell_has_pictures_whose_commands_run_as_shown(family, every, ui, wire):
    key = f"{family} {every}"
    assert wire("ROLLCREATE", key, family, *every) == "OK"
    assert [picture["kind"] for picture in ui.api("key", key=key)["pictures"]] == ["empty"]
    assert wire("ROLLADD", key, "a b", START, 1, b"\xff", START + 3 * DAY, 2) == 2
    for choices in ({}, {"group": "%FF", "item": "2", "span": DAY}):
        pictures = ui.api("key", key=key, **choices)["pictures"]
        assert [picture["kind"] for picture in pictures[:2]] == [
            "curve" if every else "figure",
            "bars",
        ]
        for line in (line for picture in pictures for line in picture["commands"]):
            assert not isinstance(wire(*words(line.encode())), Error), line


def test_a_range_and_a_group_select_their_cells(ui, wire):
    wire("ROLLCREATE", "visitors", "hll", "EVERY", HOUR)
    for group, hour, names in [("/a", 0, "xy"), ("/b", 0, "yz"), ("/a", 2, "x"), ("/b", 3, "uvw")]:
        wire.pipeline([("ROLLADD", "visitors", group, START + hour * HOUR, n) for n in names])

    def shown(**choices):
        curve, bars = ui.api("key", key="visitors", **choices)["pictures"]
        groups = [(row["label"], row["estimate"]) for row in bars["rows"]]
        return values(curve["points"]), curve["whole"]["estimate"], groups

    assert shown() == ([3, 0, 1, 3], 6, [("/b", 5), ("/a", 2)])
    assert shown(group="/a")[:2] == ([2, 0, 1, 0], 2)
    assert shown(span=2 * HOUR) == ([1, 3], 4, [("/b", 3), ("/a", 1)])
    assert shown(**{"from": START + 1, "to": START + HOUR + 1})[:2] == ([3, 0], 3)


def test_a_counts_range_holds_the_truth(ui, wire):
    wire("ROLLCREATE", "hits", "cms", "EVERY", HOUR, "WITH", "WIDTH", 50, "DEPTH", 5)
    wire("ROLLADD", "hits", *(word for n in range(5000) for word in ("g", START, n)))
    [curve] = ui.api("key", key="hits", item="17")["pictures"]
    assert curve["whole"]["low"] <= 1 < curve["whole"]["estimate"] == curve["whole"]["high"]


@pytest.mark.parametrize("stray", [0, 10**11])
def test_a_stray_time_gives_no_endless_curve(stray, ui, wire):
    wire("ROLLCREATE", key := f"stray {stray}", "hll", "EVERY", 1)
    assert wire("ROLLADD", key, "g", START, "x", "g", stray, "y") == 2
    [curve] = ui.api("key", key=key)["pictures"]
    assert len(curve["x"]) <= 402
    assert sum(values(curve["points"])) == 2


def test_a_large_roll_up_opens_on_its_newest_periods_and_declines_the_whole(ui, wire):
    wire("ROLLCREATE", "large", "cms", "EVERY", HOUR, "WITH", "WIDTH", 100_000, "DEPTH", 2)
    for hour in range(30):
        rows = (word for n in range(10) for word in ("g", START + hour * HOUR, n))
        assert wire("ROLLADD", "large", *rows) == 10
    [curve] = ui.api("key", key="large")["pictures"]
    assert 1 < len(curve["x"]) < 30
    assert curve["x"][-1] == START + 29 * HOUR
    [declined] = ui.api("key", key="large", span=0)["pictures"]
    assert (declined["kind"], declined["commands"][0].split()[0]) == ("empty", "ROLLQUERY")
