"""Numbers, times, tests, and the text of --into."""

import pytest

from sketchd.ingest import times
from sketchd.ingest.tally import IngestError
from sketchd.ingest.targets import parse_target


def column(read, cells, into="tdigest:k=n", delimiter="\t", **flags):
    return read("".join(f"x{delimiter}{cell}\n" for cell in ["n", *cells]), into, **flags)


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1.234", "2"], [1.234, 2]),
        (["1,234", "2,5"], [1.234, 2.5]),
        (["1.234", "2,5"], [1234, 2.5]),
        (["1,234", "2.5"], [1234, 2.5]),
        (["1,234,567", "1,234"], [1234567, 1234]),
        (["1 234,5", "1\u202f000", "1'000"], [1234.5, 1000, 1000]),
        (["−2", "(3)", "4-", "+5", "1e3", "\uff11\uff12"], [-2, -3, -4, 5, 1000, 12]),
        (["12,34,567.5", "128.15.50.123", "1,234,56,789"], [1234567.5]),
        (["1", "nan", "inf", "1e999", "1_0", "12 34", "0x10"], [1]),
    ],
)
def test_numbers_are_read_by_the_evidence_of_their_column(read, cells, expected):
    assert column(read, cells).first == expected


@pytest.mark.parametrize(("cell", "delimiter"), [("1,234", "\t"), ("1.234", ";")])
def test_a_number_with_two_readings_names_the_flag_that_settles_it(read, cell, delimiter):
    with pytest.raises(IngestError, match=r"line 3.*--decimal"):
        column(read, ["7", cell], delimiter=delimiter)
    found = {column(read, [cell], delimiter=delimiter, decimal=mark).first[0] for mark in ".,"}
    assert found == {1.234, 1234}


def test_an_ambiguity_that_comes_late_stops_the_run_at_its_line(read):
    result = column(read, ["7"] * 70_000 + ["1,234", "7"])
    assert (len(result.first), result.stopped_by.line) == (70_000, 70_002)


def test_counts_are_whole_and_exact(read):
    result = column(read, ["9007199254740993", "2.0", "2.5", "-1", str(2**63)], "cms:k=x,n")
    assert [count for _, count in result.first] == [9007199254740993, 2]


@pytest.mark.parametrize(
    ("test", "expected"),
    [
        ("==404", [0, 1, 1, 0]),
        ("=404", [0, 1, 1, 0]),
        (" != 404", [1, 0, 0, 1]),
        (">=404", [0, 1, 1]),
        ("<404", [1, 0, 0]),
        ("~^4", [0, 1, 1, 0]),
        ("!~^4", [1, 0, 0, 1]),
        ("==-", [0, 0, 0, 1]),
    ],
)
def test_a_test_gives_one_or_zero(read, test, expected):
    assert column(read, ["200", "404", "404.0", "-"], f"dgim:k=n{test}").first == expected


def test_a_dgim_takes_bits_and_truth_values(read):
    result = column(read, ["1", "0", "TRUE", "no", "2"], "dgim:k=n")
    assert (result.first, result.bad) == ([1, 0, 1, 0], [(6, "field 'n' is not 0 or 1")])


@pytest.mark.parametrize(
    "text",
    [
        *("1709301600", "1709301600000", "1709301600000000000", "1709301600,0", "1.7093016E+09"),
        *("2024-03-01T14:00:00Z", "2024-03-01 15:00:00+01:00", "2024-03-01 14:00:00 UTC"),
        *("2024/3/1 2:00 PM", "01.03.2024 14:00", "01/Mar/2024:09:00:00 -0500"),
        *("202403011400", "20240301140000", "20240301140000000", "20240301T140000Z"),
        *("2024-03-01 15:00:00 CET", "2024-03-01 08:00:00 -0600 CST", "01-MAR-2024 14:00"),
        *("Fri, 01 Mar 2024 14:00:00 GMT", "Fri Mar  1 09:00:00 EST 2024", "01Mar2024:14:00:00"),
        *("March 1st, 2024 at 2:00 p.m.", "Mar 1, 2024 @ 14:00:00.000", "1 March 2024 14:00"),
    ],
)
def test_one_moment_in_every_form(text):
    assert times.unix_time(text.encode()) == 1709301600


@pytest.mark.parametrize(
    "text",
    [
        "soon",
        "-5",
        "1969-01-01",
        "19690101",
        "2024-13-01",
        "2024-03-01 14:00 IST",
        "9" * 30,
        "9" * 400,
    ],
)
def test_what_is_not_a_time_is_refused(text):
    with pytest.raises(ValueError, match="time"):
        times.unix_time(text.encode())


@pytest.mark.parametrize(
    ("cell", "pattern"),
    [
        ("01/03/2024", "%d/%m/%Y"),
        ("45352", "excel"),
        ("01032024", "%d%m%Y"),
        ("240301", "%y%m%d"),
        ("2024030100", "%Y%m%d%H"),
        ("01-Mar-24", "%d-%b-%y"),
    ],
)
def test_a_time_with_two_readings_names_the_flag_that_settles_it(read, cell, pattern):
    with pytest.raises(IngestError, match="--time-format"):
        column(read, [cell], "wd:k=x", time="n")
    assert column(read, [cell], "wd:k=x", time="n", time_format=pattern).times == [1709251200]


def test_an_impossible_date_among_dates_is_not_a_unix_time(read):
    result = column(read, ["20240301", "20240230", "20240302"], "wd:k=x", time="n")
    assert result.times == [1709251200, 1709337600]
    assert result.bad == [(3, "field 'n' is not a date like the others")]


def test_keys_may_hold_colons_and_fields_may_be_quoted():
    target = parse_target('CMS:site:a="Price, net",n')
    assert (target.family, target.key, target.fields) == ("cms", b"site:a", ("Price, net", "n"))
    assert parse_target('td:k="size > 1"').fields == ("size > 1",)
    assert parse_target("bf:k=a=b").fields == ("a=b",)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("visitors", "TYPE:KEY"),
        ("fm:=host", "TYPE:KEY"),
        ("fm:k=", "TYPE:KEY"),
        ("blom:k", "Did you mean bloom"),
        ("nb:k=text", "LABEL,TEXT"),
        ("ks:k", "ID,VALUE"),
        ("cms:k=a,b,c", "FIELD,COUNT"),
        ("dgim:k=a>b", "compares numbers"),
        ("dgim:k=a~(", "regular expression"),
    ],
)
def test_a_bad_target_says_what_would_be_right(text, message):
    with pytest.raises(IngestError, match=message):
        parse_target(text)
