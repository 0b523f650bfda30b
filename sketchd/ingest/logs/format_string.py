"""`--log-format`: nginx's `log_format`, or Apache's `LogFormat`, as a pattern."""

import re
from typing import NamedTuple

from sketchd._text import show
from sketchd.ingest.logs import parts
from sketchd.ingest.logs.head import PREFIX
from sketchd.ingest.logs.pattern import Field, Pattern, request_fields
from sketchd.ingest.tally import IngestError

_COMMON = '%h %l %u %t "%r" %>s %b'
_COMBINED = _COMMON + ' "%{Referer}i" "%{User-Agent}i"'
_NICKNAMES = {"common": _COMMON, "combined": _COMBINED, "vhost_combined": "%v:%p " + _COMBINED}
_STRING = r""""(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'"""
_NGINX = re.compile(r"\$(?:\{(\w+)\}|(\w+))")
_APACHE = re.compile(r"%[<>]?(?:!?\d{3}(?:,\d{3})*)?[<>]?(?:\{([^}]*)\})?[<>]?(\^..|[A-Za-z%])")
# Apache's letters, under nginx's names where it has them.
_LETTERS = {
    **{"a": "remote_addr", "A": "server_addr", "b": "body_bytes_sent", "B": "body_bytes_sent"},
    **{"D": "duration_us", "f": "request_filename", "h": "remote_host", "H": "server_protocol"},
    **{"I": "request_length", "k": "keepalive_requests", "l": "ident", "L": "log_id"},
    **{"m": "request_method", "O": "bytes_sent", "p": "server_port", "P": "pid", "q": "query"},
    **{"r": "request", "R": "handler", "s": "status", "S": "bytes_transferred", "t": "time_local"},
    **{"T": "duration", "u": "remote_user", "U": "uri", "v": "server_name", "V": "http_host"},
    **{"X": "connection_status", "^FB": "first_byte_us"},
}
_PREFIXES = {"i": "http_", "o": "sent_http_", "C": "cookie_"}
# Each usual name stands for the first of these that the format has.
_USUAL = {
    "client": "remote_addr remote_host http_x_real_ip http_x_forwarded_for",
    "user": "remote_user",
    "time": "time_local time_iso8601 msec",
    "method": "request_method",
    "url": "request_uri",
    "path": "uri",
    "protocol": "server_protocol",
    "bytes": "body_bytes_sent bytes_sent",
    "referer": "http_referer",
    "agent": "http_user_agent",
    "vhost": "host server_name http_host",
}
_SHAPES = {  # of values outside quotes, by the variable's name
    "status": rb"\d{3}|-",
    r"(body_)?bytes_sent|request_length|\w+_port|duration\w*|pid": rb"\d+|-",
    "request_time|msec": rb"[\d.]+|-",
    "time_local": rb"\d+/\w+/[\d:.]+ [+-]\d{4}",
    "ident": rb"-|[^\s.:]+",
    "scheme": rb"[a-z]+",
    "is_args": rb"\??",
    "query": rb"(?:\?\S*)?",
    "uri": rb"[^\s?]*",
    "host|http_host|server_name": rb"[^\s/]*",
}
_LISTS = re.compile(r"upstream_\w+|\w+_forwarded_for|remote_host")
_SPACED = re.compile(r"request|http_user_agent|http_cookie|\w*content_type")


class _Variable(NamedTuple):
    name: str
    shape: bytes | None = None


def _unescaped(text: str) -> str:
    return re.sub(r"""\\(["'\\t])""", lambda m: "\t" if m[1] == "t" else m[1], text)


def _bare(text: str) -> str:
    """The format itself, from a whole directive or from the quoted strings of one."""
    text = re.sub(r"\\\n\s*", "", text.strip())
    directive = re.match(r"(?i)log_format\s+\S+\s+(?:escape=\w+\s+)?|LogFormat\s+", text)
    rest = text[directive.end() :] if directive else text
    strings = re.fullmatch(rf"((?:(?:{_STRING})\s*)+)(?:;|\w+)?", rest)
    if strings and (directive or rest[0] == "'" or '\\"' in rest):
        rest = "".join(each[1:-1] for each in re.findall(_STRING, strings[1]))
    return _NICKNAMES.get(rest) or _unescaped(rest)


def _apache(argument: str | None, letter: str) -> list[str | _Variable]:
    if letter == "%":
        return ["%"]
    if letter == "t" and argument is None:
        return ["[", _Variable("time_local"), "]"]
    if letter == "t" and argument:
        form = re.sub("^(?:begin|end):", "", argument)
        if form.endswith("_frac"):
            return [_Variable(form, rb"\d+")]
        spaces = form.count(" ") + sum({"%c": 4, "%r": 1}.get(x, 0) for x in re.findall("%.", form))
        return [_Variable("time", rb" ?\S+?" + rb" +\S+?" * spaces)]
    if letter == "T" and argument in ("ms", "us"):
        return [_Variable(f"duration_{argument}")]
    if argument and letter not in "ahpPT":
        return [_Variable(_PREFIXES.get(letter, "") + argument.lower().replace("-", "_"))]
    if letter not in _LETTERS:
        raise IngestError(f"Apache has no {show('%' + letter)}")
    return [_Variable(_LETTERS[letter])]


def _pieces(text: str) -> list[str | _Variable]:
    """Text and variables by turns, with text, perhaps empty, at both ends."""
    nginx = len(_NGINX.findall(text)) >= len(_APACHE.findall(text))
    pieces: list[str | _Variable] = [""]
    first, *rest = (_NGINX if nginx else _APACHE).split(text)
    found: list[str | _Variable] = [first]
    for one, two, after in zip(rest[::3], rest[1::3], rest[2::3], strict=True):
        found += [*([_Variable((one or two).lower())] if nginx else _apache(one, two)), after]
    for piece in found:
        if isinstance(piece, str):
            pieces[-1] = f"{pieces[-1]}{piece}"
        else:
            pieces += [piece, ""]
    return pieces


def _shape(variable: _Variable, before: str, after: str, last: bool) -> bytes:
    name, stop = variable.name, re.escape(after[:1].encode()[:1])
    if before.endswith('"') and after.startswith('"'):
        return parts.IN_QUOTES
    known = (shape for names, shape in _SHAPES.items() if re.fullmatch(names, name))
    if shape := variable.shape or next(known, None):
        return shape
    if not (after or last):
        if name == "request_uri":
            return rb"\S*"
        raise IngestError(f"nothing shows where {show(name)} ends")
    if after[:1] not in ("", " "):
        return parts.IN_QUOTES if after[0] == '"' else rb"[^%s\n]*+" % stop
    if name == "remote_user":  # it may have spaces, but must not take in the fields before it
        return rb'-|(?!- )(?:(?! - )[^"\n]){0,200}?|""'
    if _SPACED.fullmatch(name):
        return rb'[^"\n]{0,2000}?'
    return rb"(?:\S*, |\S+ : )*+\S*+" if _LISTS.fullmatch(name) else rb"\S*+"


def compile_format(text: str) -> Pattern:
    pieces = _pieces(_bare(text).strip())
    texts = [piece for piece in pieces if isinstance(piece, str)]
    variables = [piece for piece in pieces if isinstance(piece, _Variable)]
    if not variables:
        raise IngestError(
            f"{show(text)} has no $variable or %directive. Put it in single quotes, "
            "or the shell takes the $ for its own"
        )
    line = b"(?:%s)??%s" % (PREFIX, re.escape(texts[0].encode(errors="surrogateescape")))
    known: dict[str, Field] = {}
    for at, variable in enumerate(variables):
        shape = _shape(variable, texts[at], texts[at + 1], at == len(variables) - 1)
        line += b"(%s)%s" % (shape, re.escape(texts[at + 1].encode(errors="surrogateescape")))
        name = f"{variable.name}_{at + 1}" if variable.name in known else variable.name
        known[name] = Field(at, parts.size if name.endswith("bytes_sent") else None)
    usual = request_fields(known["request"].group) if "request" in known else {}
    if "request_uri" in known:
        usual["path"] = Field(known["request_uri"].group, _without_query)
    for name, choices in _USUAL.items():
        if own := next((known[each] for each in choices.split() if each in known), None):
            usual.setdefault(name, Field(own.group, parts.client) if name == "client" else own)
    if "client" in usual:
        usual["host"] = usual["client"]
    known |= {name: field for name, field in usual.items() if name not in known}
    return Pattern(line, known, "the line does not match --log-format")


def name_of(field: str) -> str:
    """A field may be given as the format string has it: $request_time, or %D."""
    if not (_NGINX.fullmatch(field) or _APACHE.fullmatch(field)):
        return field
    return next((piece.name for piece in _pieces(field) if isinstance(piece, _Variable)), field)


def _without_query(url: bytes) -> bytes:
    return url.partition(b"?")[0]
