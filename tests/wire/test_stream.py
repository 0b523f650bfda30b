"""The scanners: whole, split at every byte, and against the msgpack package."""

import json
import math
import struct

import msgpack
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sketchd import limits
from sketchd._text import quote
from sketchd.errors import LimitError, ProtocolError, SketchError
from sketchd.wire import text
from sketchd.wire.encoder import encode
from sketchd.wire.stream import Stream

scalars = st.one_of(
    st.none(),
    st.booleans(),
    st.integers(-(2**63), 2**64 - 1),
    st.floats(allow_nan=False),
    st.binary(max_size=40),
    st.text(max_size=40),
)


def scan(*chunks, max_request=limits.REQUEST_BYTES):
    stream = Stream()
    stream.max_request = max_request
    return [request for chunk in chunks for request in stream.requests(chunk)]


def typed(requests):
    return [[(type(value), value) for value in request] for request in requests]


def splits(data):
    yield [data]
    yield [data[at : at + 1] for at in range(len(data))]
    for at in range(1, len(data)):
        yield [data[:at], data[at:]]


def outcome(chunks):
    try:
        return repr(scan(*chunks))
    except SketchError as error:
        return error.code


@given(st.lists(st.lists(scalars, max_size=20), min_size=1, max_size=3), st.booleans())
def test_msgpack_reads_as_the_package_reads_it(requests, single):
    if single:
        requests = [[0.1 if type(v) is float else v for v in request] for request in requests]
    packed = [msgpack.packb(request, use_single_float=single) for request in requests]
    expected = typed(msgpack.unpackb(each, raw=True) for each in packed)
    for chunks in splits(b"".join(packed)):
        assert typed(scan(*chunks)) == expected


def test_every_tag_is_read_as_the_package_reads_it_or_refused():
    not_flat = {*range(0x80, 0xA0), 0xC1, 0xC7, 0xC8, 0xC9, *range(0xD4, 0xD9), *range(0xDC, 0xE0)}
    for tag in range(256):
        tail = b"\xff\xfe" * 4 if 0xCA <= tag <= 0xD3 else b"\0\0\0\3abcdefgh" * 3
        if tag in not_flat:
            assert outcome([bytes([0x91, tag]) + tail]) == "PROTOCOL"
            continue
        unpacker = msgpack.Unpacker(raw=True)
        unpacker.feed(bytes([0x91, tag]) + tail)
        expected = repr([unpacker.unpack()])
        data = (bytes([0x91, tag]) + tail)[: unpacker.tell()]
        assert {outcome(chunks) for chunks in splits(data)} == {expected}


@pytest.mark.parametrize("size", [0, 15, 16, 31, 32, 255, 256, 65535, 65536])
def test_every_width_of_length(size):
    requests = [[b"x" * size], [1] * size]
    for request in requests:
        assert scan(msgpack.packb(request)) == [request]
        assert scan(msgpack.packb(request, use_bin_type=False)) == [request]


@given(st.lists(st.lists(st.binary(max_size=12), min_size=1, max_size=12), min_size=1, max_size=3))
def test_resp_and_quoted_text_give_back_the_words(requests):
    lines = "".join("x " + " ".join(map(quote, words)) + "\r\n" for words in requests).encode()
    for chunks in splits(b"".join(encode(request, 2) for request in requests)):
        assert scan(*chunks) == requests
    for chunks in splits(lines):
        assert scan(*chunks) == [[b"x", *words] for words in requests]


@given(st.sampled_from([b"\x92", b"\xdc\0\2", b"*2\r\n$", b"*"]), st.binary(max_size=12))
def test_garbage_has_one_outcome_however_it_is_split(opening, garbage):
    assert len({outcome(chunks) for chunks in splits(opening + garbage)}) == 1


@pytest.mark.parametrize(
    "data",
    [b"*-1\r\n", b"*x\r\n", b"*1\r\n:1\r\n", b"*1\r\n$-1\r\n", b"*1\r\n$1\r\nab\r\n", b"*1\n\n"],
)
def test_malformed_resp_is_a_protocol_error(data):
    with pytest.raises(ProtocolError):
        scan(data)


@pytest.mark.parametrize(
    "opening",
    [
        b"\xdd" + struct.pack(">I", limits.REQUEST_ARGUMENTS + 1),
        b"\x91\xc6" + struct.pack(">I", limits.REQUEST_BYTES),
        b"\x91\xdb\xff\xff\xff\xff",
        b"*%d\r\n" % (limits.REQUEST_ARGUMENTS + 1),
        b"*1\r\n$%d\r\n" % limits.REQUEST_BYTES,
        b"*1\r\n$999999999999\r\n",
        b"x" * (limits.LINE_BYTES + 3),
    ],
    ids=lambda opening: repr(opening[:16]),
)
def test_a_request_past_a_limit_is_refused_as_soon_as_it_says_so(opening):
    with pytest.raises(LimitError):
        scan(opening)


def test_a_request_of_exactly_the_limit_is_taken():
    data = msgpack.packb([b"x" * 2000])
    assert scan(data, max_request=len(data))
    with pytest.raises(LimitError):
        scan(data, max_request=len(data) - 1)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (rb"""a "b c" 'd e' """, [b"a", b"b c", b"d e"]),
        (rb"""'it\'s' "\x41\n\"" "" 'a\n'""", [b"it's", b'A\n"', b"", rb"a\n"]),
        (b'key="a b"', [b"key=a b"]),
    ],
)
def test_words_are_quoted_as_in_redis_cli(line, words):
    assert text.words(line) == words


@given(st.binary(max_size=20) | st.text(max_size=20).map(str.encode))
def test_a_text_reply_is_one_printable_line_of_json_that_keeps_every_byte(data):
    line = encode([data, math.inf], 1).decode().removeprefix("+").removesuffix("\r\n")
    assert line.isprintable()
    assert json.loads(line)[0].encode(errors="surrogateescape") == data
