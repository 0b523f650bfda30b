"""`sketchd bench load`: throughput and latency of any add or query, or of a mix of them."""

import contextlib
import dataclasses

from sketchd_bench.link import Endpoint, Link
from sketchd_bench.load import mixed
from sketchd_bench.load.options import Options, parse
from sketchd_bench.load.results import Results
from sketchd_bench.load.rounds import Side, play_rounds
from sketchd_bench.output import print_results
from sketchd_bench.private import PrivateServer
from sketchd_bench.report import Report
from sketchd_bench.workers import allow_open_files
from sketchd_bench.workload import Workload

_PEAK_SECONDS = 3.0


def main(argv: list[str]) -> int:
    options = parse(argv)
    report = Report("sketchd load test", options.report) if options.report else None
    allow_open_files(options.plan.connections)
    with contextlib.ExitStack() as stack:
        if options.peer:
            _greet(options.peer, "start Redis with RedisBloom there, or leave out --peer")
        if options.server:
            server = options.server
            _greet(server, "run `sketchd serve`, or give no address to use a private server")
        else:
            private = stack.enter_context(PrivateServer(journal=options.journal))
            server = dataclasses.replace(private.endpoint, resp=options.resp)
        if options.mixes:
            _show_mixes(options, server)
            return 0
        endpoints = {"sketchd": server}
        if options.peer:
            endpoints["peer"] = options.peer
        results = _measure(options, endpoints)
    results.show(options.json)
    if report:
        results.write(report)
    return 1 if results.errors else 0


def _show_mixes(options: Options, server: Endpoint) -> None:
    sizes = options.rounds, options.requests, options.spec.seed
    rows = [mixed.measure(name, server, options.peer, *sizes) for name in options.mixes]
    print_results({"mixes": [*rows, mixed.overall(rows)] if rows[1:] else rows}, options.json)


def _greet(endpoint: Endpoint, advice: str) -> None:
    with Link(endpoint, advice) as link:
        link("PING")


def _measure(options: Options, endpoints: dict[str, Endpoint]) -> Results:
    workload = Workload(options.spec)
    tapes = {resp: workload.tape(resp) for resp in {e.resp for e in endpoints.values()}}
    sides = [Side(name, endpoint, tapes[endpoint.resp]) for name, endpoint in endpoints.items()]
    plan, peak = options.plan, None
    if options.share_of_peak:
        trial = dataclasses.replace(plan, seconds=min(plan.seconds, _PEAK_SECONDS))
        ((peak,),) = play_rounds(workload, sides[-1:], trial, 1).values()
        rate = peak.checked().requests_per_second * options.share_of_peak
        plan = dataclasses.replace(plan, rate=rate)
    rounds = play_rounds(workload, sides, plan, options.rounds, options.snapshot_every)
    return Results(dataclasses.replace(options, plan=plan), rounds, peak)
