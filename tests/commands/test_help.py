import re

import pytest


def test_the_first_page_fits_a_screen(wire):
    lines = wire("HELP").splitlines()
    assert len(lines) <= 24
    assert max(map(len, lines)) <= 80


@pytest.mark.parametrize(
    ("purpose", "family"),
    [("percentile", "tdigest"), ("Percentiles", "tdigest"), ("unique", "hll"), ("dedupe", "bloom"),
     ("trending", "wtop"), ("frequency", "cms"), ("average", "wstat"), ("delete", "cuckoo")],
)  # fmt: skip
def test_a_family_is_found_by_its_purpose(wire, purpose, family):
    found = re.findall(r"(?m)^  (\w+) ", wire("HELP", purpose))
    assert family in found
    assert len(found) <= 4
