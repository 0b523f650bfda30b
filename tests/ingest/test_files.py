"""Files as people save them: encodings, line ends and compression."""

import bz2
import gzip
import lzma
import unicodedata
from contextlib import closing
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sketchd.ingest import source
from sketchd.ingest.tally import IngestError

CLEAN = "name,amount\nJosé Müller,1234.5\nAnn,12.25\nZoë,-7\n"
NAMES = ["José Müller".encode(), b"Ann", "Zoë".encode()]
SEMICOLONS = "name;amount\nJosé Müller;1.234,5\nAnn;12,25\nZoë;-7\n"
SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 big-endian, unmarked": CLEAN.encode("utf-16-be"),
    "utf-16 little-endian, unmarked": CLEAN.encode("utf-16-le"),
    "utf-32": CLEAN.encode("utf-32"),
    "code page": CLEAN.encode("cp1252"),
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "doubled cr": CLEAN.replace("\n", "\r\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.rstrip(),
    "dos end mark": CLEAN + "\x1a",
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", " , "),
    "no-break spaces": CLEAN.replace(",", "\xa0,"),
    "semicolons and decimal commas": SEMICOLONS,
    "separator hint": "sep=;\n" + SEMICOLONS,
    "quoted": 'name,amount\n"José Müller" , "1,234.5"\n"Ann","12.25"\n"",""\n"Zoë","(7)"\n',
    "blank rows": "\n\n" + CLEAN.replace("\n", "\n\n,\n  \n"),
    "title": "Sales, by name and amount, 2024\nName\n\n" + CLEAN,
    "padded title": "Name,\n,\n" + CLEAN,
    "header's case": CLEAN.replace("name,amount", " NAME ,Amount"),
    "trailing delimiters": CLEAN.replace("\n", ",,\n"),
    "two files joined": CLEAN.replace("Ann", "\ufeffname,amount\nAnn"),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "all at once": gzip.compress(f"Report;\n\n{SEMICOLONS}".replace("\n", "\r\n").encode("utf-16")),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_file_as_people_save_it_reads_as_a_clean_one(read, form):
    result = read(SAVED[form], "fm:a=name", "tdigest:b=amount")
    assert result.values == [NAMES, [1234.5, 12.25, -7]]
    assert result.bad == []


RUSSIAN = """Москва Новосибирск Екатеринбург Казань Челябинск Самара Ростов Красноярск Воронеж Пермь
Волгоград Краснодар Саратов Тюмень Тольятти Ижевск Барнаул Ульяновск Иркутск Хабаровск"""
LANGUAGES = {
    "cp1250": "Dvořák Černý Šťastný Růžička Němec Łódź Świętokrzyski Wałęsa",
    "cp1251": RUSSIAN,
    "koi8_r": RUSSIAN,
    "cp1253": "Αθήνα Θεσσαλονίκη Πάτρα Ηράκλειο Λάρισα Βόλος Ιωάννινα Τρίκαλα Χαλκίδα Σέρρες",
    "cp1254": "İstanbul Şanlıurfa Diyarbakır Eskişehir Muğla Çanakkale",  # noqa: RUF001
    "cp932": "東京 大阪 さいたま 横浜 なごや 札幌 表示 ソフト",
    "gb18030": "北京 上海 广州 深圳 天津 重庆",
    "mac_roman": "José Müller François Zoë Señor",
    "cp850": "José Müller François Köln Señor",
}


@pytest.mark.parametrize("page", LANGUAGES)
def test_a_code_page_is_read_rightly_or_the_flag_is_named(read, page):
    words = LANGUAGES[page].split()
    content, expected = "\n".join(words).encode(page), [word.encode() for word in words]
    try:
        outcome = read(content, "fm:a").first
    except IngestError as error:
        outcome = str(error)
    assert outcome == expected or "--encoding" in outcome
    assert read(content, "fm:a", encoding=page).first == expected


def test_a_guessed_code_page_is_mentioned(read):
    assert "cp1252" in read(SAVED["code page"], "fm:a=name").layout.notes[0]
    assert read(RUSSIAN.encode("cp1251"), "fm:a").layout.encoding == "cp1251"


def test_an_unknown_code_page_in_a_field_that_is_not_used_stops_nothing(read):
    assert read("id,city\n1,Łódź\n".encode("cp1250"), "fm:a=id").first == [b"1"]


def test_half_a_character_that_breaks_json_is_blamed_on_the_encoding(read):
    with pytest.raises(IngestError, match="--encoding"):
        read('{"a": "表シ"}\n{"a": "b"}\n'.encode("cp932"), "fm:a=a")


def test_a_code_page_that_shows_late_is_read_or_reported(read):
    result = read(b"plain\n" * 60_000 + b"Jos\xe9\n\xff\xfe\xfd\n", "fm:a")
    assert result.first[60_000:] == ["José".encode()]
    assert result.tally.repaired == 1
    assert result.bad == [(60_002, "the line is not UTF-8 (--encoding names another encoding)")]


def test_no_break_spaces_and_nul_padding_do_not_make_new_items(read):
    assert read("New\xa0York\n\xa0New York\n", "fm:a").first == [b"New York"] * 2
    assert read("Oslo\0\nOslo\n", "fm:a").first == [b"Oslo"] * 2


def test_binary_and_verbatim_keep_every_byte(read):
    assert read(b" \xff\0a \n", "fm:a", encoding="binary", verbatim=True).first == [b" \xff\0a "]


def test_a_line_past_the_limit_costs_only_itself(read):
    largest = b"x" * source.MAX_LINE
    result = read(b"a\n" + largest + b"\n" + largest * 3 + b"\nb\n", "fm:a")
    assert result.first == [b"a", largest, b"b"]
    assert result.bad == [(3, "the line is longer than 1 MiB")]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"\xd0\xcf\x11\xe0 sheet", "save it as CSV"),
        (bytes(range(256)) * 9 + bytes(99), "is not text"),
        (gzip.compress(b"line\n" * 99)[:-9], "cut short"),
        (b"\x1f\x8b" + b"junk" * 9, "cannot read"),
    ],
    ids=["spreadsheet", "binary", "short gzip", "bad gzip"],
)
def test_what_is_not_text_is_refused_with_the_cause(read, content, message):
    with pytest.raises(IngestError, match=message):
        read(content, "fm:a")


@settings(derandomize=True, max_examples=150, deadline=None)
@given(
    st.lists(st.tuples(st.text("aé😀 ", min_size=1), st.sampled_from(["\n", "\r\n", "\r"]))),
    st.sampled_from(["utf-8", "utf-16-le"]),
    st.integers(1, 9),
)
def test_blocks_do_not_depend_on_how_the_bytes_arrive(lines, encoding, step):
    data = "".join(text + end for text, end in lines).encode(encoding)
    found = list(source.blocks([data[i : i + step] for i in range(0, len(data), step)], encoding))
    assert b"".join(b.data for b in found).decode() == "".join(f"{t}\n" for t, _ in lines)
    assert all(a.first + a.lines == b.first for a, b in pairwise(found))


def test_two_ranges_hold_each_line_once_wherever_they_meet(tmp_path):
    data = b"one\r\n\ntwo two\nlast"
    (tmp_path / "f").write_bytes(data)
    with closing(source.Source(str(tmp_path / "f"))) as file:
        for cut in range(len(data) + 1):
            first = b"".join(file.chunks_between(0, cut))
            assert first + b"".join(file.chunks_between(cut, len(data))) == data
            assert first in (b"", data) or first.endswith(b"\n")
