"""Tables, JSON Lines and access logs: their fields, and their bad rows."""

import csv
import io
import random

import pytest

from sketchd.ingest import layout, source
from sketchd.ingest.tally import IngestError
from tests.ingest import reading

LOG = r"""10.0.0.1 - - [01/Aug/1995:00:00:01 -0400] "GET /a?x=1 HTTP/1.0" 200 1839
example.org:80 ::1 - bob [01/Aug/1995:00:00:07 +0000] "POST /b c HTTP/1.1" 404 - "-" "An \"app\"" 9
cut short
10.0.0.3 - - [01/Aug/1995:00:00:09 -0400] "-" 408 0 "-" "-"
"""


def test_plain_lines_are_not_split_and_have_no_header(read):
    assert read("a,b\n\n  c d \n \na,b", "fm:k").first == [b"a,b", b"c d", b"a,b"]
    assert read("\nname\nann\n", "fm:k", header=True).first == [b"ann"]
    assert read("an ERROR\nfine\n", "dgim:k=line~ERR").first == [1, 0]


def test_an_access_log_has_named_fields(read):
    fields = ["HOST", "url", "path", "status", "user-agent"]
    result = read(LOG, *(f"fm:k={name}" for name in fields), "tdigest:k=bytes", time="time")
    assert result.values == [
        [b"10.0.0.1", b"::1", b"10.0.0.3"],
        [b"/a?x=1", b"/b c"],
        [b"/a", b"/b c"],
        [b"200", b"404", b"408"],
        [rb"An \"app\"", b"-"],
        [1839, 0, 0],
    ]
    assert result.times == [807249601, 807235207, 807249609]
    assert (3, "not a line of an access log (--log-format reads other shapes)") in result.bad
    assert (4, "field 'url' is empty") in result.bad


def test_json_fields_nest_ignore_case_and_keep_numbers_as_written(read):
    content = '{"User": {"id": 42}, "ok": true}\n\n[oops\n{"user": {"ID": "é"}, "ok": 0}\n{"ok": 1}'
    result = read(content, "fm:k=user.id", "dgim:d=OK")
    assert result.values == [[b"42", "é".encode()], [1, 0, 1]]
    assert result.bad == [(3, "not a JSON object"), (5, "field 'user.id' is empty")]
    assert read('["a", 1]\n["b", 2]\n', "cms:k=1,2").first == [(b"a", 1), (b"b", 2)]


def test_a_leading_dot_names_a_json_field_that_comes_late(read):
    content = '{"a": 1}\n' * 30_000 + '{"rare": "x"}\n'
    assert read(content, "fm:k=.rare").first == [b"x"]


@pytest.mark.parametrize(
    ("content", "into", "message"),
    [
        ("host,url\na,b\n", "fm:k=hots", "Did you mean 'host'.*1 host, 2 url"),
        ("Title\nhost;url\na;b\n", "fm:k=x", "1 host, 2 url"),
        ("host,n\na,1\n", "fm:k=3", "no field '3'"),
        ('{"a": {"b": 1}}\n', "fm:k=b", "1 a.b"),
        (LOG, "fm:k=address", "1 host, .*status"),
        ("id,id\n1,2\n", "fm:k=id", "say 1 or 2"),
        ("a,b\nc,d\n", "fm:k=1", "--header or --no-header"),
        ("a;b,c\nd;e,f\n", "fm:k=1", "--delimiter"),
        ("host,url\na,b\n", "tdigest:k=url", "line 2: field 'url' is not a number"),
        ("\x1b[2J,b\n1,2\n", "fm:k=c", r"1 \\x1b\[2J"),
    ],
)
def test_a_job_that_does_not_fit_the_file_is_explained(read, content, into, message):
    with pytest.raises(IngestError, match=message):
        read(content, into)


def test_a_csv_file_needs_a_field_unless_it_has_one_column(tmp_path):
    with pytest.raises(IngestError, match=r"--format lines.*1 a, 2 b"):
        reading.read(tmp_path / "f.csv", "a,b\n1,2\n", "fm:k")
    assert reading.read(tmp_path / "f.csv", "id\n7\n8\n", "fm:k").first == [b"7", b"8"]


@pytest.mark.parametrize(
    ("content", "flags", "expected"),
    [
        ("name,n\nann,1\nbob,2\n", {}, [b"ann", b"bob"]),
        ("Title,\nname,n\nann,1\nbob,2\n", {}, [b"ann", b"bob"]),
        ("ann,1\nbob,2\n", {}, [b"ann", b"bob"]),
        ("ann;1,5\nbob;2,5\n", {}, [b"ann", b"bob"]),
        ("ham\thi, you\nspam\twin\nham\tbye\n", {}, [b"ham", b"spam", b"ham"]),
        ("a,b\nc,d\n", {"header": True}, [b"c"]),
        ("a,b\nc,d\n", {"header": False}, [b"a", b"c"]),
        ("x y\nx y\na b\nc d\n", {"header": False, "skip": 2, "delimiter": " "}, [b"a", b"c"]),
    ],
)
def test_a_field_by_number_finds_where_the_data_starts(read, content, flags, expected):
    assert read(content, "fm:k=1", **flags).first == expected


def test_a_lone_column_keeps_its_commas(read):
    assert read("price\n1,5\n2\n", "tdigest:k=price").first == [1.5, 2]


def test_bad_rows_have_line_numbers_and_cost_no_other_row(read):
    content = 'a,b\n1,"x\ny"\n2\n3,x,y\n4,"x"y\n5,x\n6,"open\n7,x\n8,x\n9,x\n'
    result = read(content, "fm:k=a")
    assert result.first == [b"1", b"5", b"7", b"8", b"9"]
    assert result.bad == [
        (4, "too few fields (2 expected)"),
        (5, "too many fields (2 expected)"),
        (6, "a quote is out of place"),
        (8, "a quote is never closed"),
    ]
    assert (result.tally.rows, result.tally.rows_skipped) == (9, 4)


def test_a_short_row_and_a_long_one_do_not_hide_each_other(read):
    result = read("a,b\n1,x\n1,x\n2\n3,x,y\n", "fm:k=a")
    assert [line for line, _ in result.bad] == [4, 5]


def test_empty_fields_dropped_from_the_end_of_rows_are_no_fault(read):
    result = read("a\tb\tnote\n1\tx\n2\ty\n3\tz\n", "fm:k=b")
    assert (result.first, result.bad) == ([b"x", b"y", b"z"], [])


def test_with_tabs_a_stray_quote_is_text_and_a_quoted_value_still_works(read):
    content = 'n\ttext\n1\t"Hi" he said\n2\t"open\n3\tshut"\n4\t"two\nlines"\n'
    assert read(content, "fm:k=text").first == [b'"Hi" he said', b'"open', b'shut"', b"two\nlines"]


def test_only_the_last_row_can_be_the_totals(read):
    result = read("firm,n\nTotal,1\nShell,2\nTotal,3\n,\n", "cms:k=firm,n")
    assert result.first == [(b"Total", 1), (b"Shell", 2)]
    assert result.bad == [(4, "the last row holds totals")]


def test_a_bad_value_costs_only_the_sketch_that_uses_it(read):
    result = read("a,n\nx,1\ny,n/a\n,3\n", "fm:k=a", "tdigest:t=n")
    assert result.values == [[b"x", b"y"], [1, 3]]


def test_strict_gives_exactly_the_rows_before_the_first_bad_one(read):
    result = read("a,n\nx,1\ny,oops\nz\nw,4\n", "fm:k=a", "tdigest:t=n", strict=True)
    assert result.values == [[b"x"], [1]]
    assert (result.stopped_by.line, result.tally.rows) == (3, 1)


@pytest.mark.parametrize("delimiter", [",", ";"])
@pytest.mark.parametrize("chunk", [61, 500, 1 << 18])
def test_whatever_the_csv_module_writes_is_read_back(read, monkeypatch, delimiter, chunk):
    monkeypatch.setattr(source, "CHUNK", chunk)
    monkeypatch.setattr(layout, "CHUNK", chunk)
    rng = random.Random(chunk)
    pieces = ["a", "é", "7"] * 9 + [",", ";", '"', "\n", " ", "\t"]
    rows = [[f"<{''.join(rng.choices(pieces, k=3))}>" for _ in range(3)] for _ in range(1500)]
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows([["a", "b", "c"], *rows])
    result = read(text.getvalue(), "fm:k=a", "fm:k=c")
    assert result.values == [[row[at].encode() for row in rows] for at in (0, 2)]
    assert result.bad == []
