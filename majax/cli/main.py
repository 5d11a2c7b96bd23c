"""Parses the command line, runs a command, and reports what goes wrong with a message and an exit code."""

import argparse
import atexit
import gc
import io
import logging
import os
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from majax.cli import adapt, converge, evaluate, expect, export, info, optimize
from majax.cli.options import flags_of
from majax.support.errors import MajaxError
from majax.support.messages import Message, Part
from majax.support.progress import write_line
from majax.support.threads import set_num_threads
from majax.version import __version__

COMMANDS = {
    "optimize": optimize,
    "adapt": adapt,
    "evaluate": evaluate,
    "expect": expect,
    "info": info,
    "converge": converge,
    "export": export,
}

# Exit codes. argparse gives 2 for wrong usage.
DONE = 0
BAD_INPUT = 1
OUT_OF_MEMORY = 3
INTERRUPTED = 130  # 128 + SIGINT, as a shell reports it
PIPE_CLOSED = 141  # 128 + SIGPIPE

_OBJECTS_PER_COLLECTION = 20_000
_EPILOG = """\
examples:
  majax optimize n2.fcidump --gates 60 --output n2.majax
  majax evaluate n2.majax angles.csv --gradient
  majax info n2.majax

exit codes:
  0 done, 1 bad input or file, 2 wrong usage, 3 out of memory, 130 interrupted
"""


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit code."""
    _escape_what_cannot_be_encoded()
    arguments = _parser().parse_args(argv)

    def report(kind: str, message: Part) -> None:
        write_line(f"majax: {kind}: {Message(message).for_command(flags_of(arguments))}")

    try:
        with _notes_on_stderr(report), _rare_garbage_collection():
            if arguments.threads is not None:
                set_num_threads(arguments.threads)
            arguments.run(arguments)
            sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python complains again at exit
        return PIPE_CLOSED
    except (MajaxError, MemoryError, OSError) as error:
        report("error", error if str(error) else "out of memory")
        return OUT_OF_MEMORY if isinstance(error, MemoryError) else BAD_INPUT
    except KeyboardInterrupt as interrupt:
        write_line("majax: interrupted")
        for note in getattr(interrupt, "__notes__", ()):
            write_line(f"majax: {Message(note).for_command(flags_of(arguments))}")
        return INTERRUPTED
    return DONE


def _escape_what_cannot_be_encoded() -> None:
    """Keep a finished run from failing on a letter such as θ, which the encoding of a pipe on Windows lacks."""
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="backslashreplace")


def _parser() -> argparse.ArgumentParser:
    layout = argparse.RawDescriptionHelpFormatter
    parser = argparse.ArgumentParser(
        "majax", description="Fermionic circuits by Majorana Propagation.", epilog=_EPILOG, formatter_class=layout
    )
    parser.add_argument("--version", action="version", version=f"majax {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, module in COMMANDS.items():
        command = commands.add_parser(
            name, help=module.SUMMARY, description=module.SUMMARY, epilog=module.EXAMPLES, formatter_class=layout
        )
        module.add_arguments(command)
        command.add_argument(
            "--threads",
            type=int,
            metavar="N",
            help="use at most this many threads (default: MAJAX_NUM_THREADS, or else the cores that the job may use)",
        )
        command.set_defaults(run=module.run, command=command)
    return parser


@contextmanager
def _rare_garbage_collection() -> Iterator[None]:
    """Imports and compiling make objects that last. Searching them for cycles, also at exit, took a tenth of a run."""
    thresholds = gc.get_threshold()
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    atexit.unregister(gc.freeze)  # that of an earlier call
    atexit.register(gc.freeze)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


class _LineHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        write_line(self.format(record))


@contextmanager
def _notes_on_stderr(report: Callable[[str, Part], None]) -> Iterator[None]:
    """Show warnings, and the reasons for a wait, as plain lines."""
    logger = logging.getLogger("majax")
    handler = _LineHandler()
    previous_level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *rest, **more: report("warning", message)
            yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(previous_level)
