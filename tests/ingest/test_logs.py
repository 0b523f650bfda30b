"""Logs as sites write them. A field is read from its own place, or the line is reported."""

import pytest

from sketchd.ingest import source
from sketchd.ingest.tally import IngestError
from tests.ingest.reading import texts

CLIENTS = ["192.0.2.1", "198.51.100.22", "203.0.113.3"]
REFERERS = ["https://from.example/", "-", "https://from.example/b"]
AGENT = "Mozilla/5.0 (compatible; Googlebot/2.1; +http://bot.example/)"
TIME, SECONDS = "[01/Mar/2024:11:00:00 +0100]", 1709287200
REQUEST = '"GET /a?x=1 HTTP/1.1"'
COMBINED = "{ip} - - {time} {request} 200 512 {tail}"
USUAL = {
    "host": CLIENTS,
    "path": ["/a"] * 3,
    "status": ["200"] * 3,
    "bytes": ["512"] * 3,
    "referer": REFERERS,
    "agent": [AGENT] * 3,
}


def log(shape):
    lines = []
    for n, (ip, referer) in enumerate(zip(CLIENTS, REFERERS, strict=True), 1):
        quoted = {"referer": f'"{referer}"', "agent": f'"{AGENT}"'}
        tail = " ".join(quoted.values())
        lines.append(shape.format(ip=ip, n=n, time=TIME, request=REQUEST, tail=tail, **quoted))
    return "\n".join(lines) + "\n"


@pytest.mark.parametrize(
    ("shape", "others"),
    [
        ("shop.example " + COMBINED, {"vhost": "shop.example"}),
        ("shop.example:443 " + COMBINED, {"vhost": "shop.example:443"}),
        ('"shop.example" ' + COMBINED, {"vhost": "shop.example"}),
        ("10.0.0.1:443 " + COMBINED, {}),
        ("Mar  1 10:00:00 10.0.0.1 nginx[7]: shop.example " + COMBINED, {"vhost": "shop.example"}),
        ("<134>1 2024-03-01T10:00:00Z web nginx 7 - - " + COMBINED, {}),
        ("2024-03-01T10:00:00.1Z stdout F " + COMBINED, {}),
        ("web-1  | " + COMBINED, {}),
        ("logs/access.log.1:" + COMBINED, {}),
        ("shop.example:443 {ip}:5000{n} - - {time} {request} 200 512 {tail}", {}),
        ("{ip},10.0.0.{n} - - {time} {request} 200 512 {tail}", {}),
        ("{ip}, 10.0.0.{n}, 10.0.0.9 - - {time} {request} 200 512 {tail}", {"user": "-"}),
        ("{ip} - night shift {time} {request} 200 512 {tail}", {"user": "night shift"}),
        ("{ip} NO - - {time} {request} 200 512 {tail}", {"14": "NO"}),
        ("{ip} - - {time} 1150 {request} 200 512 {tail}", {"14": "1150"}),
        ('{ip} - - {time} "shop.example" {request} 200 512 {tail}', {"14": "shop.example"}),
        ("{ip} - - {time} {request} 117 200 512 {tail}", {"14": "117"}),
        ("{ip} - - {time} {request} 200 HIT 512 {tail}", {"14": "HIT"}),
        ("{ip} - - {time} {request} 200 200 512 {tail}", {"14": "200"}),
        ("{ip} - - {time} {request} 200 512 223 0.024 {tail}", {"14": "223", "15": "0.024"}),
        ('{ip} - - {time} {request} 200 512 "10.0.0.1" {tail}', {"14": "10.0.0.1"}),
        ('{ip} - - {time} {request} 200 512 {referer} "a.example" {agent}', {"14": "a.example"}),
        ("{ip} - - {time} {request} 200 512 {agent} {referer}", {}),
        (COMBINED + ' "10.0.0.1, 10.0.0.2" 0.2', {"14": "10.0.0.1, 10.0.0.2", "last": "0.2"}),
        (COMBINED + ' rt=0.2 urt="0.1, 0.3"', {"rt": "0.2", "urt": "0.1, 0.3"}),
    ],
)
def test_fields_that_a_site_adds_shift_no_other(read, shape, others):
    expected = USUAL | {name: [value] * 3 for name, value in others.items()}
    assert texts(read, log(shape), *expected) == list(expected.values())
    assert read(log(shape), "fm:k=host", time="time").times == [SECONDS] * 3


@pytest.mark.parametrize(
    ("head", "host"),
    [
        ("2001:db8::7 - shop admin", "2001:db8::7"),
        ("[2001:db8::7]:443 - -", "2001:db8::7"),
        ("2001:db8::7:50001 - -", "2001:db8::7"),
        ("dial.isp.example - shop admin", "dial.isp.example"),
        ("shop.example dial.isp.example - -", "dial.isp.example"),
    ],
)
def test_a_client_may_be_a_name_or_an_ipv6_address(read, head, host):
    assert texts(read, f"{head} {TIME} {REQUEST} 200 5\n", "host") == [[host]]


def test_clear_lines_settle_one_whose_site_is_an_address(read):
    content = log("shop.example " + COMBINED) + log("10.0.0.1 " + COMBINED)
    assert texts(read, content, "host") == [CLIENTS * 2]


def test_a_referer_without_a_scheme_is_not_the_agent(read):
    content = log('{ip} - - {time} {request} 200 512 "from.example/2024" {agent}')
    assert texts(read, content, "referer", "agent") == [["from.example/2024"] * 3, [AGENT] * 3]


def test_a_line_that_fits_only_by_guessing_is_reported(read):
    odd = [
        f'10.0.0.1 10.0.0.2 - - {TIME} {REQUEST} 200 5 "-" "curl/8" 1',
        f'10.0.0.3 - - {TIME} {REQUEST} 200 5 "-" "an "odd one" 2',
    ]
    result = read(log(COMBINED + " 0.{n}") + "\n".join(odd), "fm:k=host", "fm:k=agent", "fm:k=14")
    assert [len(column) for column in result.values] == [4, 3, 3]
    assert [line for line, reason in result.bad if "no certain place" in reason] == [4, 5, 5]


@pytest.mark.parametrize(
    "shape", ["{ip} 10.0.0.9 - - {time} {request} 200 512", "{time} {ip} TLSv1.3 {request} 512"]
)
def test_an_unknown_log_points_to_the_format_flag(read, shape):
    with pytest.raises(IngestError, match="--log-format"):
        read(log(shape), "fm:k=host")


NGINX = """log_format timed '$remote_addr - $remote_user [$time_local] "$request" '
    '$status $body_bytes_sent "$http_referer" '
    '"$http_user_agent" $upstream_status $request_time';"""
APACHE = r"%h %l %u %t \"%r\" %>s %b \"%{Referer}i\" \"%{User-Agent}i\" \"%{X-Id}i\" %D"


@pytest.mark.parametrize(
    ("log_format", "shape", "others"),
    [
        (NGINX, COMBINED + " 502, 200 0.2", {"$request_time": "0.2", "9": "502, 200"}),
        (NGINX, "Mar  1 10:00:00 web nginx: " + COMBINED + " - 1", {"request_time": "1"}),
        (APACHE, COMBINED + ' "a b" 1150', {"%D": "1150", "duration_us": "1150", "x-id": "a b"}),
        (f'LogFormat "{APACHE}" timed', COMBINED + ' "-" 7', {"%D": "7"}),
        ("combined", "Mar  1 10:00:00 web httpd: " + COMBINED, {"user": "-"}),
        ("combined", COMBINED.replace("- -", "- a b"), {"user": "a b"}),
        (
            r'%t|%{X-Forwarded-For}i|"%r"|%>s|%b|"%{User-agent}i"|"%{Referer}i"',
            "{time}|{ip}, 10.0.0.1|{request}|200|512|{agent}|{referer}",
            {},
        ),
    ],
)
def test_a_format_string_names_the_fields(read, log_format, shape, others):
    expected = USUAL | {name: [value] * 3 for name, value in others.items()}
    assert texts(read, log(shape), *expected, log_format=log_format) == list(expected.values())
    assert read(log(shape), "fm:k=host", time="time", log_format=log_format).times == [SECONDS] * 3


@pytest.mark.parametrize("shape", ["shop.example " + COMBINED, COMBINED + " 7"])
def test_lines_of_another_format_do_not_match_a_format_string(read, shape):
    with pytest.raises(IngestError, match="matches --log-format"):
        read(log(shape), "fm:k=host", log_format="combined")
    result = read(log(COMBINED) + log(shape), "fm:k=host", log_format="combined")
    assert (len(result.first), [line for line, _ in result.bad]) == (3, [4, 5, 6])


def test_nginx_calls_the_site_host_and_the_summary_says_so(read):
    result = read("a.example 10.0.0.1\n", "fm:k=host", "fm:k=ip", log_format="$host $remote_addr")
    assert result.values == [[b"a.example"], [b"10.0.0.1"]]
    assert "host is the site" in result.layout.notes[0]


IIS = """#Software: A web server
#Date: 2024-03-01 10:00:00
#Fields: date time s-ip cs-uri-stem cs-username c-ip sc-status
2024-03-01 10:00:00 10.0.0.1 /a - 192.0.2.1 200
#Software: The same, restarted with other fields
#Fields: date time c-ip cs-username sc-status
2024-03-01 10:00:05 192.0.2.2 ann 404
2024-03-01 10:00:06 192.0.2.3 404
"""


@pytest.mark.parametrize("flags", [{}, {"delimiter": " "}, {"format": "log"}])
def test_a_fields_line_names_the_columns_until_the_next(read, flags):
    result = read(IIS, "fm:k=c-ip", "td:k=status", "fm:k=user", "fm:k=path", time="time", **flags)
    assert result.values == [[b"192.0.2.1", b"192.0.2.2"], [200, 404], [b"ann"], [b"/a"]]
    assert result.times == [SECONDS, SECONDS + 5]
    assert [line for line, _ in sorted(result.bad)] == [4, 7, 8]


def test_cloudfront_names_its_fields_with_spaces_and_splits_them_with_tabs(read):
    content = "#Version: 1.0\n#Fields: date c-ip cs(Host)\n2024-03-01\t192.0.2.1\ta b\n"
    assert texts(read, content, "c-ip", "cs(host)") == [["192.0.2.1"], ["a b"]]


def test_zeek_declares_its_marks_for_no_value(read):
    rows = ["#empty_field (empty)", "#unset_field ?", "#fields ts service", "#types time string"]
    rows += ["1.5 dns", "2.5 (empty)", "3.5 ?", "#close 2024-03-01-11-00-00"]
    content = "#separator \\x09\n" + "\n".join(rows).replace(" ", "\t")
    result = read(content, "fm:k=service", time="ts")
    assert (result.first, result.times, result.tally.rows) == ([b"dns"], [1.5], 3)


@pytest.mark.parametrize(
    ("start", "end"),
    [("h2 ", ' ECDHE TLSv1.2 arn:x "Root=1" "a.example" "-" 0 - "forward"'), ("", " - -")],
    ids=["application", "classic"],
)
def test_a_load_balancer_log_has_its_own_names_and_the_usual_ones(read, start, end):
    request = '"GET https://a.example:443/a?x=1 HTTP/2.0" {agent}'
    shape = "2024-03-01T10:00:00.5Z lb {ip}:6261{n} 10.0.0.1:80 0.1 0.2 0.3 200 200 9 512 "
    content = log(start + shape + request + end)
    expected = {name: USUAL[name] for name in ("host", "path", "status", "bytes", "agent")}
    assert texts(read, content, *expected) == list(expected.values())
    unanswered = content.replace("0.3", "-1", 1)
    assert read(unanswered, "td:k=response_processing_time").first == [0.3, 0.3]


def test_a_network_load_balancer_log(read):
    content = log("tls 2.0 2024-03-01T10:00:00 net/lb/1 g3 {ip}:5134{n} 10.0.0.1:443 5 2 98 512 -")
    assert texts(read, content, "host", "bytes") == [CLIENTS, USUAL["bytes"]]


def test_logfmt_has_pairs_in_any_order(read):
    content = r"""level=info path=/a took=0.1 msg="all \"done\""
Mar  1 10:00:00 app: level=warn msg="path=/x failed" path=/b cached took=0.3
panic: out of cheese
took=0.2 path=/a msg=not quoted
path=/c msg="cut sho
"""
    result = read(content, "fm:k=path", "td:k=took", "fm:k=msg")
    assert result.values == [
        [b"/a", b"/b", b"/a"],
        [0.1, 0.3, 0.2],
        [b'all "done"', b"path=/x failed"],
    ]
    assert sorted(line for line, _ in result.bad) == [3, 4, 5]


@pytest.mark.parametrize("length", [1, 3, 20, 4096, source.MAX_LINE + 9])
@pytest.mark.parametrize("line", [0, 1, 3])
def test_a_run_of_nuls_costs_no_row(read, length, line):
    lines = [*log(COMBINED).splitlines(keepends=True), ""]
    lines[line] = "\0" * length + lines[line]
    result = read("".join(lines), "fm:k=host")
    assert (result.first, result.bad) == ([ip.encode() for ip in CLIENTS], [])


def test_a_line_that_nuls_cut_off_costs_only_itself(read):
    result = read(log(COMBINED)[:20] + "\0" * 500 + log(COMBINED), "fm:k=host")
    assert (result.first, len(result.bad)) == ([ip.encode() for ip in CLIENTS], 1)
