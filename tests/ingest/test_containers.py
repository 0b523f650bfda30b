"""Folders, archives, zstd, JSON arrays, Parquet, and the dumps of databases."""

import gzip
import io
import json
import random
import tarfile
import tracemalloc
import uuid
import zipfile
from datetime import UTC, date, datetime
from decimal import Decimal

import pyarrow as pa
import pytest
import zstandard
from pyarrow import parquet

from sketchd.ingest import json_array, run
from sketchd.ingest.layout import Job
from sketchd.ingest.tally import IngestError
from sketchd.ingest.targets import parse_target
from tests.ingest import reading
from tests.ingest.reading import texts

FILES = {
    "logs/a.csv": b"user,n\nann,1\n",
    "logs/b.csv.gz": gzip.compress(b"n;user\n2;bob\n"),
    "logs/deep/c.json": b'[{"user": "cy"}]',
    "logs/empty": b"",
    "logs/.DS_Store": b"\0\1clutter",
    "__MACOSX/logs/._a.csv": b"\0\1clutter",
}


def zipped(files):
    with zipfile.ZipFile(out := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return out.getvalue()


def tarred(files):
    with tarfile.open(fileobj=(out := io.BytesIO()), mode="w") as archive:
        for name, data in files.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(data)
            archive.addfile(entry, io.BytesIO(data))
    return out.getvalue()


def as_parquet(columns, **options):
    parquet.write_table(pa.table(columns), out := io.BytesIO(), **options)
    return out.getvalue()


def write(folder, files):
    for name, data in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(data)


PACKED = {
    "zip": zipped(FILES),
    "tar": tarred(FILES),
    "tar.gz": gzip.compress(tarred(FILES)),
    "tar.zst": zstandard.compress(tarred(FILES)),
    "zstd in two frames": zstandard.compress(b"user\nann\nb") + zstandard.compress(b"ob\ncy\n"),
    "Parquet in zip": zipped({"p": as_parquet({"user": ["ann", "bob", "cy"]}), "_SUCCESS": b""}),
}


@pytest.mark.parametrize("kind", PACKED)
def test_each_file_in_an_archive_is_read_by_its_own_format(read, kind):
    assert texts(read, PACKED[kind], "user") == [["ann", "bob", "cy"]]


@pytest.mark.parametrize("kind", PACKED)
def test_an_archive_that_is_cut_short_is_never_taken_for_whole(read, kind):
    whole = PACKED[kind]
    for size in {1024, 1536, 1540} if kind == "tar" else {len(whole) // 3, len(whole) - 3}:
        with pytest.raises(IngestError, match=r"cut short|cannot read"):
            read(whole[:size], "fm:k=user")


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"[Content_Types].xml": b"<a/>"}, "save it as CSV"),
        ({"inner.zip": PACKED["zip"]}, "inner.zip is a zip archive"),
        ({"a.csv": b"user\nann\n", "README": b"Hello\n"}, "README has no field"),
    ],
)
def test_a_member_that_cannot_be_read_is_named(read, files, message):
    with pytest.raises(IngestError, match=message):
        read(zipped(files), "fm:k=user")


def test_a_folder_is_read_to_any_depth_and_each_file_once(tmp_path):
    write(tmp_path, FILES)
    (tmp_path / "logs/current").symlink_to("a.csv")
    assert sorted(reading.read(tmp_path, None, "fm:k=user").first) == [b"ann", b"bob", b"cy"]


def test_rotated_logs_in_a_folder_come_oldest_first(tmp_path):
    names = ["a.log.10.gz", "a.log.2", "a.log.1", "a.log", "b.log-20240301", "b.log"]
    write(tmp_path, {name: name.encode() for name in names})
    assert reading.read(tmp_path, None, "fm:k").first == [name.encode() for name in names]


@pytest.mark.parametrize("kind", ["folder", "tar", "zip", "zstd", "array"])
def test_memory_does_not_follow_the_size_of_the_input(tmp_path, kind):
    def peak(count):
        digits = random.Random(1).randbytes
        lines = [b'{"user": "%s"}' % digits(2500).hex().encode() for _ in range(60 * count)]
        files = {f"{at}": b"\n".join([*lines[at::count], b""]) for at in range(count)}
        pack = {
            "tar": tarred,
            "zip": zipped,
            "zstd": lambda files: zstandard.compress(b"".join(files.values())),
            "array": lambda files: b"[%s]" % b",".join(lines),
        }.get(kind)
        write(tmp_path, {"packed": pack(files)} if pack else files)
        tracemalloc.start()
        try:
            with run.examined([str(tmp_path)], Job((parse_target("fm:k=user"),))) as found:
                blocks = (each for file, s in run.opened(found) for each in file.layout.blocks(s))
                assert sum(block.lines for block in blocks) == len(lines)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(4) + 1_000_000 > peak(12)  # which is 2.4 MB more


RECORDS = [{"user": {"id": "a]}, \\"}, "n": 1.5}, {"user": {"id": "é"}, "n": 20}]


@pytest.mark.parametrize(
    "content",
    [
        json.dumps(RECORDS),
        json.dumps(RECORDS, indent=2, ensure_ascii=False).encode("utf-16"),
        "[\n{},\n{}\n]\n".format(*map(json.dumps, RECORDS)),
        "[{},\n{}]".format(*map(json.dumps, RECORDS)),
        "\n".join(json.dumps(record, indent=2) for record in RECORDS),
    ],
)
def test_a_json_array_gives_a_row_for_each_element(read, content):
    assert texts(read, content, "user.id", "n") == [["a]}, \\", "é"], ["1.5", "20"]]
    with pytest.raises(IngestError, match="name a field"):
        read(content, "fm:k")


def test_plain_values_in_an_array_are_the_items_and_lines_in_brackets_are_lines(read):
    assert read('["a", "b",\n 3]', "fm:k").first == [b"a", b"b", b"3"]
    assert read("[1] one\n[2] two\n", "fm:k").first == [b"[1] one", b"[2] two"]


def test_elements_do_not_depend_on_how_the_bytes_arrive():
    data = json.dumps([*RECORDS, 12345, [6]], ensure_ascii=False).encode()
    found = {
        b"".join(block.data for block in json_array.blocks(pieces, "utf-8", "f"))
        for pieces in ([data[:cut], data[cut:]] for cut in range(1, len(data)))
    }
    assert [list(map(json.loads, lines.splitlines())) for lines in found] == [
        [*RECORDS, [12345], [6]]
    ]


@pytest.mark.parametrize("content", ['[{"a": 1}, {"a": 2}', '[{"a": 1}, {"a": ', '[{"a": 1}, x]'])
def test_a_broken_array_stops_the_run(read, content):
    with pytest.raises(IngestError, match=r"element 2|cut short"):
        read(content, "fm:k=a")


def test_parquet_gives_the_items_that_a_csv_file_would(read):
    columns = {
        "city": (pa.array(["Oslo", None, "Rome"]).dictionary_encode(), ["Oslo", "Rome"]),
        "id": ([2**62 + 1, None, -7], [str(2**62 + 1), "-7"]),
        "float id": ([1e10, float("nan"), 7.0], ["10000000000", "7"]),
        "small": (pa.array([0.1, None, 2], pa.float32()), ["0.1", "2"]),
        "price": ([Decimal("1.50"), None, Decimal("2.25")], ["1.50", "2.25"]),
        "flag": ([True, None, False], ["true", "false"]),
        "day": ([date(2024, 3, 1), None, None], ["2024-03-01"]),
        "nothing": ([None] * 3, []),
    }
    table = {name: values for name, (values, _) in columns.items()}
    content = as_parquet(table | {"user": [{"id": 1}, None, {"id": None}]}, row_group_size=2)
    assert texts(read, content, *columns, "user.id") == [*(t for _, t in columns.values()), ["1"]]


def test_a_uuid_in_parquet_is_its_usual_text(read):
    content = as_parquet({"id": pa.array([(value := uuid.UUID(int=7)).bytes], pa.uuid())})
    assert read(content, "fm:k").first == [str(value).encode()]


@pytest.mark.parametrize("unit", ["s", "ms", "ns"])
@pytest.mark.parametrize("zone", [None, "UTC", "Europe/Oslo"])
def test_a_timestamp_in_parquet_is_the_same_moment_in_any_zone(read, unit, zone):
    moments = pa.array([datetime(2024, 3, 1, 10, tzinfo=UTC)], pa.timestamp(unit, zone))
    assert read(as_parquet({"at": moments, "u": [1]}), "fm:k=u", time="at").times == [1709287200]


def test_lists_in_parquet_are_refused(read):
    with pytest.raises(IngestError, match="holds lists"):
        read(as_parquet({"tags": [[1, 2]]}), "fm:k=tags")


@pytest.mark.parametrize(
    ("content", "notes"),
    [
        ('note,city\n"a \\"b\\"",Oslo\n"c, \\"d\\"",Rome\ne,\\N\n', ['a "b"', 'c, "d"', "e"]),
        ("note,city\na\\,b,Oslo\nc\\\\d,Rome\ne,\\N\n", ["a,b", "c\\d", "e"]),
        ("note\tcity\na\\tb\tOslo\nc\\\nd\tRome\ne\t\\N\n", ["a\tb", "c\nd", "e"]),
        ('note,city\n"C:\\temp\\",Oslo\nC:\\new,Rome\n', ["C:\\temp\\", "C:\\new"]),
        ('note,city\n"{""a"": ""\\""""}",Oslo\nb,Rome\n', ['{"a": "\\""}', "b"]),
    ],
)
def test_backslashes_are_escapes_only_in_a_dump(read, content, notes):
    assert texts(read, content, "note", "city") == [notes, ["Oslo", "Rome"]]


def test_escapes_that_show_late_are_reported_and_the_flag_reads_them(read):
    content = "note,city\n" + "plain,Oslo\n" * 30_000 + '"a \\"b\\", c",Rome\n'
    assert "--escapes" in read(content, "fm:k=city").bad[0][1]
    assert read(content, "fm:k=note", escapes=True).first[-1] == b'a "b", c'
    assert read("a,b\n\\N,1\n", "fm:k=a", escapes=False).first == [b"\\N"]
