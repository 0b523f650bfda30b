"""`sketchd ingest`: one pass over files into any number of sketches."""

import argparse
import codecs
import json
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

from sketchd._text import show
from sketchd.cli import _live, connection
from sketchd.ingest import encoding, run, sender, summary, values
from sketchd.ingest.layout import FORMATS, Job
from sketchd.ingest.logs.format_string import compile_format
from sketchd.ingest.source import STDIN
from sketchd.ingest.tally import IngestError
from sketchd.ingest.targets import Target, parse_condition, parse_groups, parse_period, parse_target
from sketchd_client import Client, SketchdError

_DESCRIPTION = """\
Read files, folders or standard input into sketches in one pass. Lines, CSV, TSV, JSON, Parquet
and logs are told apart by their content, and may be compressed or in an archive.

A FIELD is a name, in any case, or a number from 1. With none, the item is the whole line.
An item may be several fields: host+agent.

  TYPE                                       takes
  bloom cbf cuckoo wbf fm hll wd wtop        FIELD
  ams reservoir                              FIELD
  cms topk                                   FIELD, or FIELD,COUNT
  dgim wstat tdigest dd                      a number's FIELD, or a test, which gives 1 or 0:
                                             FIELD==X  !=  <  <=  >  >=  ~REGEX  !~REGEX
  ks                                         ID,VALUE
  nb rocchio                                 LABEL,TEXT"""
_EXAMPLES = """\
examples:
  sketchd ingest access.log.gz --into fm:visitors=host --into topk:pages=url
  sketchd ingest access.log --into dgim:missing=status==404 --with 'WINDOW 10000'
  sketchd ingest events.jsonl --time at --into wd:active=user.id --with 'SECONDS 3600'
  sketchd ingest logs/ --time time --where 'status<400' --into hll:v=host --by path --every 1d
  cut -f1 users.tsv | sketchd ingest --into bloom:seen
  sketchd ingest logs/*.gz --into hll:visitors=host --dask local"""


class _Into(argparse.Action):
    """`--into` adds a target. `--with`, `--by`, `--every` and `--keep` change the last one."""

    def __call__(self, parser: Any, options: Any, text: Any, flag: str | None = None) -> None:
        targets = options.into or ()
        try:
            if self.dest == "into":
                options.into = (*targets, parse_target(text))
            elif not targets:
                raise IngestError("must come after the --into that it is for")
            else:
                options.into = (*targets[:-1], self._changed(targets[-1], text))
        except IngestError as error:
            raise argparse.ArgumentError(self, str(error)) from None

    def _changed(self, target: Target, text: str) -> Target:
        if self.dest == "with":
            words = [word for word in text.replace("=", " ").split() if word.upper() != "IFMISSING"]
            return replace(target, options=(*target.options, *words))
        if getattr(target, self.dest) is not None:
            raise IngestError(f"is given twice for {target.label}")
        if self.dest == "by":
            return replace(target, rollup=True, by=parse_groups(text))
        if self.dest == "every":
            return replace(target, rollup=True, every=parse_period(text))
        if not (text.isascii() and text.isdecimal() and len(text) < 10 and int(text)):
            raise IngestError("must be a number of periods, such as 90")
        return replace(target, rollup=True, keep=int(text))


def _checked(parse: Callable[[str], Any], text: str) -> Any:
    try:
        return parse(text)
    except IngestError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def _log_format(text: str) -> str:
    _checked(compile_format, text)
    return text


def _delimiter(text: str) -> str:
    text = {"tab": "\t", "\\t": "\t", "space": " "}.get(text.lower(), text)
    if len(text) != 1 or not text.isascii() or text in '"\r\n':
        raise argparse.ArgumentTypeError("must be one ASCII character, tab or space")
    return text


def _encoding(text: str) -> str:
    if text.lower() == encoding.BINARY:
        return encoding.BINARY
    try:
        "".encode(text)  # which, unlike a look-up, refuses codecs that are not for text
        b"sketchd!\xff".decode(text, encoding.MARK_ERRORS)
    except (LookupError, ValueError):
        raise argparse.ArgumentTypeError(f"{show(text)} is not a known encoding") from None
    return codecs.lookup(text).name.removesuffix("-sig")


def _line_count(text: str) -> int:
    if not (text.isdecimal() and int(text) <= 10_000):
        raise argparse.ArgumentTypeError("must be a number from 0 to 10000")
    return int(text)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="sketchd ingest",
        usage="sketchd ingest [FILE ...] --into TYPE:KEY[=FIELD] [--with OPTIONS] ... [flags]",
        description=_DESCRIPTION,
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("files", nargs="*", metavar="FILE", help="or a folder; with none, or -, standard input")
    add("--into", action=_Into, required=True, metavar="TYPE:KEY[=FIELD]", help="a sketch to fill")
    add("--with", action=_Into, metavar="OPTIONS", help="CREATE options for the --into before it")
    add("--by", action=_Into, metavar="FIELD[,FIELD]", help="makes that --into one for each group")
    add("--every", action=_Into, metavar="PERIOD", help="and for each period, such as 5m, 1h or 1d")
    add("--keep", action=_Into, metavar="N", help="of which only the newest N stay")
    add("--time", metavar="FIELD", help="each row's time, for --every and for windows of SECONDS")
    test = partial(_checked, parse_condition)
    add("--where", type=test, action="append", metavar="TEST", help="read only the rows that pass")
    add("--strict", action="store_true", help="stop at the first bad row, instead of skipping it")
    add("--dask", metavar="ADDRESS", help="read in parallel on a Dask scheduler, or on `local`")
    add("--json", action="store_true", help="print the summary as JSON")
    add = parser.add_argument_group("where the file does not show it").add_argument
    add("--format", choices=FORMATS)
    add("--log-format", type=_log_format, metavar="STRING", help="nginx's or Apache's own")
    add("--escapes", action=argparse.BooleanOptionalAction, help="a table has backslash escapes")
    add("--delimiter", type=_delimiter, metavar="CHARACTER", help="between a table's fields")
    add("--header", action=argparse.BooleanOptionalAction, help="the first row names the fields")
    add("--skip", type=_line_count, default=0, metavar="N", help="ignore each file's first N lines")
    add("--encoding", type=_encoding, metavar="NAME", help="such as cp1250; binary keeps all bytes")
    add("--decimal", choices=("point", "comma"), help="the decimal mark of numbers")
    add("--time-format", metavar="PATTERN", help="unix, excel, or as for strptime: '%%d/%%m/%%Y'")
    add("--verbatim", action="store_true", help="do not trim values or compose their accents")
    _live.add_arguments(parser)
    connection.add_arguments(parser)
    return parser


@contextmanager
def _progress_bar(files: list[run.File]) -> Iterator[run.Progress]:
    if not sys.stderr.isatty():
        yield lambda done, rows: None
        return
    from rich import progress
    from rich.console import Console

    sizes = [file.size for file in files if file.size is not None]
    columns = progress.BarColumn(), progress.TaskProgressColumn(), "{task.fields[rows]:,} rows"
    with progress.Progress(
        *columns, progress.TimeRemainingColumn(), console=Console(stderr=True), transient=True
    ) as bar:
        task = bar.add_task("", total=sum(sizes) if len(sizes) == len(files) else None, rows=0)
        yield lambda done, rows: bar.update(task, completed=done, rows=rows)


def _engine(
    address: str | None, job: Job
) -> Callable[[Client, Job, list[run.File], run.Progress], None]:
    if address is None:
        return run.ingest
    try:
        from sketchd.dask import _files
    except ImportError as error:
        raise IngestError(f"--dask: {error}") from None
    _files.check(job)
    return partial(_files.ingest, address=address)


def main(argv: list[str]) -> int:
    parser = _parser()
    options = parser.parse_intermixed_args(argv)
    _live.check(parser, options)
    paths = options.files or [STDIN]
    if not options.files and sys.stdin.isatty():
        parser.error("name a FILE, or pipe one in")
    if paths.count(STDIN) > 1:
        parser.error("standard input can be read only once")
    if options.time_format and not options.time:
        parser.error("--time-format needs --time FIELD")
    if options.log_format and (options.delimiter or options.format not in (None, "log")):
        parser.error("--log-format goes with neither --delimiter nor another --format")
    job = Job(
        options.into,
        time=options.time,
        time_format=options.time_format,
        format=options.format,
        delimiter=options.delimiter,
        header=options.header,
        skip=options.skip,
        encoding=options.encoding,
        decimal={"point": values.POINT, "comma": values.COMMA}.get(options.decimal),
        verbatim=options.verbatim,
        strict=options.strict,
        where=tuple(options.where or ()),
        log_format=options.log_format,
        escapes=options.escapes,
    )
    if options.job:
        return _live.run(options, job, report)
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            before = signal.signal(signal.SIGTERM, signal.default_int_handler)
            stack.callback(signal.signal, signal.SIGTERM, before)
        return _ingest(options, job, paths)


def _ingest(options: argparse.Namespace, job: Job, paths: list[str]) -> int:
    files: list[run.File] = []
    notes: list[str] = []
    answers, failure, status = None, None, 1
    try:
        engine = _engine(options.dask, job)
        with connection.connect(options) as client:
            job, notes = sender.settle(client, job)
            with run.examined(paths, job) as files, _progress_bar(files) as progress:
                engine(client, job, files, progress)
            answers = [summary.headline(client, target) for target in job.targets]
    except IngestError as error:
        failure = str(error)
    except SketchdError as error:
        failure = connection.explain(error)
    except KeyboardInterrupt:
        failure, status = "interrupted", 130
    return report(options, job, files, answers, notes, failure, status)


def report(
    options: argparse.Namespace,
    job: Job,
    files: list[run.File],
    answers: list[str] | None,
    notes: list[str],
    failure: str | None,
    status: int,
) -> int:
    """Prints the summary. Returns the exit status, which is `status` if the run failed."""
    result = summary.summarise(job, files, answers)
    result["notes"] += notes
    went_in = any(sketch["rows"] for sketch in result["sketches"])
    if failure is None and result["rows_read"] > result["rows_filtered"] and not went_in:
        failure = "every row was skipped"
    if options.json:
        print(json.dumps(result | {"error": failure}, indent=2))
    elif result["rows_read"] or failure is None:
        text, charset = summary.as_text(result), sys.stdout.encoding or "utf-8"
        print(text.encode(charset, "backslashreplace").decode(charset), flush=True)
    if failure is None:
        return 0
    print(f"sketchd ingest: {failure}", file=sys.stderr)
    if files or went_in:
        print(summary.went_in(result), file=sys.stderr)
    return status
