"""Measured against promised error, by memory, for every family and beside naive methods.

Runs in-process, on seeded streams with exact answers. The exit status is 1 if a promise is broken.
"""

import sys
import zlib
from pathlib import Path

import numpy as np

from sketchd.errors import SketchError
from sketchd_bench import flags
from sketchd_bench.accuracy import (
    classifiers,
    corpus,
    distinct,
    frequency,
    membership,
    quantiles,
    rollups,
    samples,
    windows,
)
from sketchd_bench.accuracy.experiment import Lab
from sketchd_bench.accuracy.results import Results
from sketchd_bench.errors import BenchError
from sketchd_bench.report import Report

EXPERIMENTS = {
    **membership.EXPERIMENTS,
    **distinct.EXPERIMENTS,
    **frequency.EXPERIMENTS,
    **windows.EXPERIMENTS,
    **quantiles.EXPERIMENTS,
    **samples.EXPERIMENTS,
    **classifiers.EXPERIMENTS,
    **rollups.EXPERIMENTS,
}


def main(argv: list[str]) -> int:
    parser = flags.new_parser(
        "accuracy", __doc__, "--report accuracy.html", "--quick --family dgim --family hll"
    )
    add = parser.add_argument
    add("--report", type=Path, metavar="FILE", help="also write an HTML page with plots")
    add("--family", action="append", choices=EXPERIMENTS, metavar="NAME",
        help=f"only this one: {', '.join(EXPERIMENTS)}")  # fmt: skip
    add("--quick", action="store_true", help="far fewer trials, so only large faults show")
    add("--corpus", type=Path, metavar="FILE",
        help="for the classifiers: lines of label, tab, text (default: synthetic)")  # fmt: skip
    flags.add_number(parser, "--seed", 1, "the same seed gives the same results")
    given = parser.parse_args(argv)
    report = Report("sketchd accuracy", given.report) if given.report else None
    texts = corpus.read(given.corpus) if given.corpus else None
    results = Results(given.seed, given.quick, given.corpus)
    for family in dict.fromkeys(given.family or EXPERIMENTS):
        # A family has its own random stream, so that its results do not depend on the others.
        random = np.random.default_rng([given.seed, zlib.crc32(family.encode())])
        experiment = EXPERIMENTS[family]
        try:
            results.add(family, experiment, list(experiment.run(Lab(random, given.quick, texts))))
        except SketchError as error:
            raise BenchError(f"{family} refused its stream: {error}") from None
        if not given.json:
            results.print_family(family)
    if given.json:
        results.print_json()
    else:
        print(results.summary())
    if report:
        results.write(report)
    for line in results.broken:
        print(line, file=sys.stderr)
    return 1 if results.broken else 0
