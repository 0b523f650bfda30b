"""A JSON array, or objects spread over several lines, as JSON Lines: one element at a time."""

import codecs
import re
from collections.abc import Iterable, Iterator

from sketchd._text import show
from sketchd.ingest.encoding import transcoder
from sketchd.ingest.json_lines import scan
from sketchd.ingest.source import MAX_LINE, Block, Source
from sketchd.ingest.tally import IngestError

_SPACE = re.compile(r"[\s\ufeff\x1a]*")
_ONE_LINE = str.maketrans("\r\n", "  ")


def is_one(text: str, *, whole_lines: bool) -> bool:
    """Does a file that starts so need this reader? JSON Lines and logs may start with [ too."""
    text = text.lstrip()
    if not text.startswith(("[", "{")):
        return False
    first, _, rest = text.partition("\n")
    if re.match(r'\[\s*\{\s*(?:"[^"]*"\s*:|\}|$)|[\[{]\s*$', first):
        return not whole_lines or bool(_Splitter().split(text, final=False)[0])
    try:
        end = scan(first)[1]
    except (ValueError, RecursionError):
        elements, left = _Splitter().split(text, final=False)
        return bool(elements) and (first[0] == "{" or "\n" not in left.strip())
    alone = first[0] == "[" and not (first[end:] + rest).strip()
    return alone and (whole_lines or bool(re.match(r"\[\s*[\[\]]", first)))


def unpack(source: Source, encoding: str) -> Iterator[Block]:
    return blocks(source.chunks(), encoding, source.name)


def blocks(chunks: Iterable[bytes], encoding: str, name: str) -> Iterator[Block]:
    """Raises at a fault in the JSON, after the elements before it: what follows has no meaning."""
    to_utf8, decode = transcoder(encoding), codecs.getincrementaldecoder("utf-8")("surrogateescape")
    stream, splitter, number, text = iter(chunks), _Splitter(), 1, ""
    while True:
        chunk = next(stream, b"")
        text += decode.decode(to_utf8(chunk), not chunk)
        lines, text = splitter.split(text, final=not chunk)
        if lines:
            yield Block(number, len(lines), "".join(lines).encode(errors="surrogateescape"))
            number += len(lines)
        if len(text) > MAX_LINE or (text and not chunk):
            raise IngestError(
                f"{name}, element {number}: not JSON, or longer than 1 MiB: {show(text[:200])}. "
                "For a list within an object, pipe it through jq -c '.NAME[]'"
            )
        if not chunk:
            if splitter.in_array:
                raise IngestError(f"{name} is cut short: its JSON array is never closed")
            return


class _Splitter:
    def __init__(self) -> None:
        self.in_array = False

    def split(self, text: str, *, final: bool) -> tuple[list[str], str]:
        """A line for each whole element, and the text that is left."""
        lines, at = [], 0
        while (at := _skip(text, at)) < len(text):
            if text[at] in (",]" if self.in_array else "["):
                self.in_array, at = text[at] != "]", at + 1
                continue
            try:
                value, end = scan(text, at)
            except (ValueError, RecursionError):
                break
            following = text[(after := _skip(text, end)) : after + 1]
            if self.in_array and following not in (",", "]") and (following or not final):
                break  # a number may go on in the next chunk
            if not (self.in_array or isinstance(value, dict)):
                break
            line = text[at:end].translate(_ONE_LINE)
            lines.append(f"{line}\n" if isinstance(value, dict | list) else f"[{line}]\n")
            at = end
        return lines, text[at:]


def _skip(text: str, at: int) -> int:
    found = _SPACE.match(text, at)
    return found.end() if found else at
