import math
import random
import struct

import msgpack
from hypothesis import given
from hypothesis import strategies as st

from sketchd.wire.encoder import encode
from sketchd.wire.stream import Dialect

_PLAIN = st.none() | st.booleans() | st.integers(-(2**63), 2**64 - 1) | st.binary() | st.text()
REPLIES = st.recursive(
    _PLAIN | st.floats(allow_nan=False),
    lambda inner: st.lists(inner, max_size=20) | st.dictionaries(st.text(), inner, max_size=20),
)


@given(REPLIES)
def test_any_reply_reads_back_from_msgpack(reply):
    assert msgpack.unpackb(encode(reply, Dialect.NATIVE)) == reply


def test_strings_of_every_size_class_read_back():
    replies = [each * size for each in ("x", b"x") for size in (31, 32, 255, 256, 65535, 65536)]
    assert msgpack.unpackb(encode(replies, Dialect.NATIVE)) == replies


def test_a_float_has_the_digits_of_repr():
    rng = random.Random(1)
    edges = [base**power for base in (2.0, 10.0) for power in range(-20, 60)]
    floats = [0.0, math.inf, math.nan, 5e-324, *edges]
    floats += [math.nextafter(edge, towards) for edge in edges for towards in (0, math.inf)]
    for _ in range(30_000):
        value = 10 ** rng.uniform(-4, 16)
        floats += [value, round(value, rng.randrange(7)), *struct.unpack("d", rng.randbytes(8))]
    for value in floats:
        for signed in (value, -value):
            digits = repr(signed).removesuffix(".0").encode()
            assert encode(signed, Dialect.RESP3) == b",%s\r\n" % digits
