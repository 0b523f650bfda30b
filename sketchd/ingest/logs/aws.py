"""The access logs of AWS's load balancers: application, classic and network."""

import re

from sketchd.ingest.logs import parts
from sketchd.ingest.logs.pattern import Field, Pattern, request_fields

_TIMES = "request_processing_time {0}_processing_time response_processing_time"
_HTTP = (
    f"time elb client_port {{0}}_port {_TIMES} elb_status_code {{0}}_status_code received_bytes "
    'sent_bytes "request'
)
# The fields that every line has, and those that AWS has added at the end over the years.
_LOGS = [
    (
        "type " + _HTTP.format("target"),
        '"user_agent ssl_cipher ssl_protocol target_group_arn "trace_id "domain_name '
        '"chosen_cert_arn matched_rule_priority request_creation_time "actions_executed '
        '"redirect_url "error_reason "target_port_list "target_status_code_list "classification '
        '"classification_reason conn_trace_id',
    ),
    (_HTTP.format("backend"), '"user_agent ssl_cipher ssl_protocol'),
    (
        "type version time elb listener client_port destination_port connection_time "
        "tls_handshake_time received_bytes sent_bytes",
        "incoming_tls_alert chosen_cert_arn chosen_cert_serial tls_cipher tls_protocol_version "
        "tls_named_group domain_name alpn_fe_protocol alpn_be_protocol "
        "alpn_client_preference_list tls_connection_creation_time",
    ),
]
_USUAL = {"status": "elb_status_code", "bytes": "sent_bytes", "agent": "user_agent"}


def _word(name: str) -> bytes:
    if name.startswith('"'):
        return rb'"(%s)"' % parts.IN_QUOTES
    if name.endswith(("_bytes", "processing_time", "status_code")):
        return rb"([-\d.]++)"
    return {"time": rb"(\d{4}-\d\d-\d\dT\S++)", "client_port": rb"(\S+:\d+)"}.get(name, rb"(\S++)")


def _address(text: bytes) -> bytes:
    return text.rpartition(b":")[0].strip(b"[]")  # there is always a port, also after IPv6


def _duration(text: bytes) -> bytes:
    return b"" if text == b"-1" else text  # no target answered


def _path(request: bytes) -> bytes:
    return re.sub(rb"^\w+://[^/]*", b"", parts.request_part(3, request))


def _pattern(always: list[str], later: list[str]) -> Pattern:
    line = b" ".join(map(_word, always))
    line += b"".join(b"(?: " + _word(name) for name in later) + b"(?: .*)?" + b")?" * len(later)
    known = {
        name.lstrip('"'): Field(at, _duration if name.endswith("processing_time") else None)
        for at, name in enumerate(always + later)
    }
    known["host"] = Field(known["client_port"].group, _address)
    known |= {usual: known[own] for usual, own in _USUAL.items() if own in known}
    if request := known.get("request"):
        known |= request_fields(request.group) | {"path": Field(request.group, _path)}
    return Pattern(line, known, "not a line of a load balancer's log")


def recognise(lines: list[bytes]) -> Pattern | None:
    if not any(re.match(rb"\s*(?:\S+ ){0,2}\d{4}-\d\d-\d\dT\S+ \S+ ", line) for line in lines):
        return None
    patterns = (_pattern(always.split(), later.split()) for always, later in _LOGS)
    return next((pattern for pattern in patterns if pattern.share(lines) >= 0.5), None)
