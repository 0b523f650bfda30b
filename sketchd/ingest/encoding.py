"""Which encoding a file has. Items are always sent as UTF-8."""

import codecs
import re
from collections.abc import Callable

from sketchd._text import show

BINARY = "binary"  # bytes as they are
MARK_ERRORS = "sketchd-mark"
_MARKS = [  # UTF-32 first: its little-endian mark starts with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
]
_CODE_PAGES = [
    *("cp1250", "cp1251", "cp1252", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"),
    *("cp932", "cp949", "gb18030", "big5", "euc_jp", "koi8_r", "cp866", "cp850", "mac_roman"),
]
# The accented letters of each language written in Windows-1252. Icelandic is left out, because
# its letters are what Turkish looks like when it is misread.
_ALPHABETS = [
    set(letters)
    for letters in ("àâæçéèêëîïôœùûüÿ", "äöüßé", "áéíñóúüºª", "áâãàçéêíóôõúºª", "àèéìòù", "åäöæøé")
]
_WORD = re.compile(r"[A-Za-z\x80-\U0010ffff]+")
_WESTERN_WORD = re.compile(
    "[\xa0«“„\u2018¿¡€£¥§©±µ•–—…°]*"
    "(?:[A-Za-zÀ-ÖØ-öø-ÿŒœºª]+(?:[\xa0\u2019\xb4–—…·×][A-Za-zÀ-ÖØ-öø-ÿŒœ]+)*)?"
    "[\xa0»“”\u2019€£¢©®™°²³¼½¾×–—…]*"
)

# A byte that cannot be decoded becomes one that is not UTF-8, so only its own value is refused.
codecs.register_error(MARK_ERRORS, lambda error: ("\udcff", getattr(error, "end", 0)))


def is_utf8(data: bytes) -> bool:
    if data.isascii():
        return True
    try:
        data.decode()
    except UnicodeDecodeError:
        return False
    return True


def marked(head: bytes) -> str | None:
    """The encoding that a file's first bytes prove: by a byte-order mark, or UTF-16's zeros."""
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    even, odd = head[0:4096:2], head[1:4096:2]
    for high, low, name in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > max(4 * low.count(0), len(high) // 20, 1):
            return name
    return None


def western(data: bytes) -> bytes | None:
    """The text as UTF-8, if it reads as words of Western European languages in Windows-1252."""
    try:
        text = data.decode("cp1252")
    except UnicodeDecodeError:
        return None
    for word in _WORD.findall(text):
        if word.isascii():
            continue
        accented = [c for c in word.lower() if c.isalpha() and not c.isascii() and c != "µ"]
        if not (
            _WESTERN_WORD.fullmatch(word)
            and any(alphabet.issuperset(accented) for alphabet in _ALPHABETS)
            and (len(accented) <= 1 or len(accented) < len(word) * 0.7)
            and not re.search("[a-z][À-ÖØ-Þ]|[ìò][a-z]", word)
        ):
            return None
    return text.encode()


def legacy_lines(head: bytes) -> list[bytes]:
    """The lines that are not UTF-8, unless they are strays among lines that are."""
    if is_utf8(head):
        return []
    lines = [line for line in head.splitlines() if not line.isascii()]
    legacy = [line for line in lines if not is_utf8(line)]
    return legacy if 2 * len(legacy) > len(lines) else []


def code_page(lines: list[bytes]) -> tuple[str | None, list[str]]:
    """The code page of these lines if the evidence is clear, and the candidates."""
    lines = list(dict.fromkeys(lines))[:2000]
    if sum(western(line) is not None for line in lines) >= 0.95 * len(lines):
        return "cp1252", []
    from charset_normalizer import from_bytes  # slow to import, and seldom needed

    # ASCII words say nothing of the code page, and would drown those that do.
    words = re.findall(rb"[^\x00-\x2f\x3a-\x3f]+", b"\n".join(lines))
    sample = b" ".join(word for word in dict.fromkeys(words) if not word.isascii())
    matches = list(from_bytes(sample, cp_isolation=_CODE_PAGES, preemptive_behaviour=False))
    names = [match.encoding for match in matches[:3]]
    if matches and len(sample) >= 100:
        best, *others = matches
        lead = all(
            other.chaos > best.chaos + 0.05 or other.coherence < best.coherence - 0.15
            for other in others
        )
        if lead and best.chaos < 0.05 and best.coherence >= 0.3:
            return best.encoding, names
    return None, names or ["cp1252"]


def ambiguity(text: bytes, candidates: list[str]) -> str:
    readings = " or ".join(f"{name} ({show(text.decode(name, 'replace'))})" for name in candidates)
    return (
        f"is not UTF-8, and could be {readings}; name the code page with --encoding "
        "(utf-8 skips such rows, and binary keeps their bytes)"
    )


def transcoder(encoding: str) -> Callable[[bytes], bytes]:
    """A function from a file's successive chunks to UTF-8. An empty chunk is the end."""
    if encoding in ("utf-8", BINARY):
        return lambda chunk: chunk
    decoder = codecs.getincrementaldecoder(encoding)(MARK_ERRORS)
    return lambda chunk: decoder.decode(chunk, not chunk).encode(errors="surrogateescape")
