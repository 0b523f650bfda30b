"""A load test's results as a table, as JSON and as a page."""

import os
import platform
import statistics
from typing import TYPE_CHECKING, Any

import numpy as np

from sketchd import __version__
from sketchd_bench.load.options import Options
from sketchd_bench.measurement import Measurement
from sketchd_bench.output import Row, cell, print_json, print_table, printable, warn
from sketchd_bench.report import Report

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLOURS = {"sketchd": "#1f6fd0", "peer": "#d0501f"}


class Results:
    def __init__(
        self, options: Options, rounds: dict[str, list[Measurement]], peak: Measurement | None
    ) -> None:
        """`peak` is the closed-loop trial that a rate in percent was taken from."""
        self._options, self._rounds = options, rounds
        self._totals = {name: Measurement.of_rounds(parts) for name, parts in rounds.items()}
        self.errors = sum(total.errors for total in self._totals.values())
        self._warnings = (
            [f"finding the peak: {warning}" for warning in peak.warnings()] if peak else []
        )
        for name, total in self._totals.items():
            if total.errors:
                self._warnings.append(
                    f"{name}: {total.errors:,} errors; the first: {total.first_error}"
                )
            self._warnings += [
                f"{name}: {warning}" for warning in total.warnings(options.plan.rate)
            ]

    def show(self, as_json: bool) -> None:
        if as_json:
            print_json(self._as_json())
        else:
            print(*map(printable, self._setting()), "", sep="\n")
            print_table(self._rows())
            if ratios := self._ratio_line():
                print(f"\n{ratios}")
        for warning in self._warnings:
            warn(warning)

    def _ratios(self) -> dict[str, Any] | None:
        """sketchd's figures over the peer's."""
        if "peer" not in self._rounds:
            return None
        pairs = zip(self._rounds["sketchd"], self._rounds["peer"], strict=True)
        each = [ours.items_per_second / theirs.items_per_second for ours, theirs in pairs]
        ours, theirs = (total.latency.summary() for total in self._totals.values())
        return {
            "items_per_second": statistics.median(each),
            "rounds": each,
            "latency_ms": {name: ours[name] / theirs[name] for name in ours},
        }

    def _ratio_line(self) -> str | None:
        if not (ratios := self._ratios()):
            return None
        each = ", ".join(map(cell, ratios["rounds"]))
        latency = ", ".join(f"{name} {cell(r)}×" for name, r in ratios["latency_ms"].items())
        return (
            f"sketchd over peer: throughput {cell(ratios['items_per_second'])}× (rounds: {each}); "
            f"latency {latency}"
        )

    def _as_json(self) -> dict[str, Any]:
        options, spec, plan = self._options, self._options.spec, self._options.plan
        sides = {
            name: _figures(total) | {"rounds": [_figures(part) for part in self._rounds[name]]}
            for name, total in self._totals.items()
        }
        return sides["sketchd"] | {
            "peer": sides.get("peer"),
            "ratio": self._ratios(),
            "warnings": self._warnings,
            "settings": {
                "commands": spec.mix,
                "batch": spec.batch,
                "keys": spec.keys,
                "items": None if options.file else spec.items,
                "file": options.file and str(options.file),
                "connections": plan.connections,
                "pipeline": None if plan.rate else plan.pipeline,
                "rate": plan.rate,
                "workers": plan.workers,
                "resp": options.resp,
                "journal": None if options.server else options.journal,
            },
        }

    def _rows(self) -> list[Row]:
        return [
            {
                "server": name,
                "items_per_second": total.items_per_second,
                "requests_per_second": total.requests_per_second,
                **{f"{part}_ms": ms for part, ms in total.latency.summary().items()},
                "errors": total.errors,
            }
            for name, total in self._totals.items()
        ]

    def _setting(self) -> list[str]:
        options, spec, plan = self._options, self._options.spec, self._options.plan
        whole = sum(spec.mix.values())
        mix = ", ".join(f"{name} {share / whole:.0%}" for name, share in spec.mix.items())
        items = f"items from {options.file}" if options.file else f"{spec.items!s} items"
        loop = f"closed loop, pipeline {plan.pipeline:,}"
        if plan.rate:
            loop = f"open loop, {cell(plan.rate)} requests/s"
        servers = str(options.server or f"private, journal {options.journal}")
        if options.resp:
            servers += ", over RESP"
        if options.peer:
            servers += f"; peer {options.peer}"
        if options.snapshot_every:
            counts = " and ".join(str(len(total.snapshots)) for total in self._totals.values())
            servers += f"; snapshots taken: {counts}"
        return [
            f"Work: {mix}; batch {spec.batch:,}; {items}; keys per family {spec.keys:,}",
            f"Load: {loop}; connections {plan.connections:,}; workers {plan.workers}; "
            f"{options.rounds} × {plan.seconds:.3g} s",
            f"Server: {servers}",
        ]

    def write(self, report: Report) -> None:
        for line in self._setting():
            report.paragraph(line)
        report.paragraph(
            f"Generator: sketchd {__version__}, Python {platform.python_version()}, "
            f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores"
        )
        for warning in self._warnings:
            report.warning(warning)
        report.table(self._rows())
        if ratios := self._ratio_line():
            report.paragraph(ratios)
        if self._options.snapshot_every:
            report.paragraph("A dotted line marks the start of a snapshot.")
        clock = "seconds of load" + (", rounds end to end" if self._options.rounds > 1 else "")
        with report.plot("Throughput", clock, "items a second") as axes:
            self._draw_timeline(axes, latency=False)
            axes.set_ylim(bottom=0)
            axes.yaxis.set_major_formatter("{x:,.0f}")
        with report.plot("Latency by percentile", "percentile", "milliseconds") as axes:
            self._draw_percentiles(axes)
        with report.plot("Worst latency over time", clock, "milliseconds") as axes:
            self._draw_timeline(axes, latency=True)
            axes.set_yscale("log")
        report.write()

    def _draw_timeline(self, axes: "Axes", latency: bool) -> None:
        plan = self._options.plan
        for name, parts in self._rounds.items():
            for number, part in enumerate(parts):
                start = number * plan.seconds
                # Replies that came after the time was up show in the latency only.
                ticks = range(max(part.timeline, default=0) + 1 if latency else plan.TICKS)
                slices = [part.timeline.get(tick, (0, np.nan)) for tick in ticks]
                axes.plot(
                    [start + (tick + 0.5) * plan.tick for tick in ticks],
                    [worst * 1000 if latency else items / plan.tick for items, worst in slices],
                    ".-",
                    markersize=2,
                    linewidth=1,
                    color=_COLOURS[name],
                    label=None if number else name,
                )
                for moment in part.snapshots:
                    axes.axvline(start + moment, color=_COLOURS[name], linestyle=":")

    def _draw_percentiles(self, axes: "Axes") -> None:
        """The horizontal axis counts nines: 1 is 90%, 2 is 99%."""
        most = 1.0
        for name, total in self._totals.items():
            nines = np.linspace(0.01, np.log10(max(total.latency.count, 10)), 200)
            milliseconds = total.latency.at((100 - 100 * 10**-nines).tolist())
            axes.plot(nines, milliseconds, color=_COLOURS[name], label=name)
            most = max(most, nines[-1])
        marks = range(1, int(most) + 1)
        labels = [f"{100 - 100 / 10**n:.{max(n - 2, 0)}f}%" for n in marks]
        axes.set_xticks([np.log10(2), *marks], ["50%", *labels])
        axes.set_yscale("log")


def _figures(seen: Measurement) -> dict[str, Any]:
    return {
        "items_per_second": seen.items_per_second,
        "requests_per_second": seen.requests_per_second,
        "errors": seen.errors,
        "latency_ms": seen.latency.summary(),
        "seconds": seen.seconds,
        "items": seen.items,
        "requests": seen.requests,
        "unsent": seen.unsent,
        "snapshots": len(seen.snapshots),
        "generator_cpu": seen.generator_cpu,
        "send_delay_ms": seen.send_delay.summary() if seen.send_delay.count else None,
    }
