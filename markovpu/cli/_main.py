"""Choosing a command, running it, and turning what goes wrong into one line and a status."""

from __future__ import annotations

import errno
import importlib
import os
import re
import sys
import warnings
from collections.abc import Sequence

from markovpu._core.errors import AccuracyError
from markovpu.cli._parser import Parser, plain_words
from markovpu.cli._status import BAD_INPUT, BROKEN_PIPE, FAULT, INCOMPLETE, INTERRUPTED, tell

#: The command NAME is the module `_NAME`, which is imported only to run it. It has DESCRIPTION
#: and EXAMPLES for its help, `add_arguments(parser)`, and `run(args)`, which returns the status.
COMMANDS = {
    "solve": "fixation probability and mean times, exact and by diffusion",
    "spectrum": "leading eigenvalue, spectral gap and effective sizes",
    "evolve": "allele frequency, heterozygosity, fixation and loss over time",
    "coalescent": "time to the most recent common ancestor, and numbers of lineages",
    "simulate": "estimates from random runs, with standard errors",
    "sfs": "site frequency spectrum of a sample, at equilibrium or under a history",
    "fit": "selection from allele counts over time, at one locus or a whole genome",
    "matrix": "hitting probabilities, mean times and the long run of any finite chain",
    "sweep": "solve a grid or a table of parameters, one row for each case",
    "verify": "prove the paper's formulas, and check answers in high precision",
    "figures": "redraw the paper's figures",
}
_DESCRIPTION = "Exact answers for the partial-update model, from Moran to Wright-Fisher."
_EXAMPLES = """\
markovpu solve -N 1000 --rho 0.25 -s 0.01
markovpu sweep -N log:1e2:1e6:5 --rho 0.25,1 -s 0.01 --out results.csv
markovpu solve --help
"""


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status.

    Parameters
    ----------
    argv : sequence of str, optional
        The words after ``markovpu``; by default those of this process.
    """
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: tell(message, "warning")
            return _run(plain_words(sys.argv[1:] if argv is None else argv))
    except SystemExit as stop:  # --help and --version
        return int(stop.code or 0)
    except KeyboardInterrupt:
        tell("interrupted")
        return INTERRUPTED
    except BrokenPipeError:
        _drop_output()
        return BROKEN_PIPE
    except Exception as error:
        if os.environ.get("MARKOVPU_TRACEBACK"):
            raise
        return _report(error)


def _run(words: list[str]) -> int:
    parser = Parser(prog="markovpu", description=_DESCRIPTION, examples=_EXAMPLES)
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", title="commands")
    for name, summary in COMMANDS.items():
        if words[:1] != [name]:
            commands.add_parser(name, help=summary)
            continue
        module = importlib.import_module(f"markovpu.cli._{name}")
        command = commands.add_parser(
            name, help=summary, description=module.DESCRIPTION, examples=module.EXAMPLES
        )
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    if not words or words[0] not in (*COMMANDS, "-h", "--help", "--version"):
        found = f"{words[0]!r} is not a command" if words else "no command is given"
        raise ValueError(f"{found}; start with one of {', '.join(COMMANDS)}, or --help")
    args, unknown = parser.parse_known_args(words)
    if unknown:
        shown = " ".join(word.strip() for word in unknown)
        remedy = f"see markovpu {words[0]} --help"
        if words[0] == "solve" and re.match(r"-?\.?\d", shown):
            remedy = f"for several values of a parameter use markovpu sweep, or {remedy}"
        raise ValueError(f"{words[0]} does not take {shown}; {remedy}")
    status: int = args.run(args)
    return status


def _report(error: Exception) -> int:
    if isinstance(error, AccuracyError):
        tell(error, "error")
        return INCOMPLETE
    if isinstance(error, OSError) and error.strerror:
        place = "the output is incomplete" if error.errno in (errno.EFBIG, errno.ENOSPC) else ""
        tell(": ".join(filter(None, [str(error.filename or place), error.strerror])), "error")
        if error.filename is None:
            _drop_output()
    elif isinstance(error, ValueError | TypeError | OSError | ImportError | MemoryError):
        tell(error, "error")
    else:
        tell(f"{type(error).__name__}: {error} (MARKOVPU_TRACEBACK=1 shows where)", "fault")
        return FAULT
    return BAD_INPUT


def _drop_output() -> None:
    """Keep Python from failing again, with a traceback, when it flushes stdout at exit."""
    try:
        if sys.stdout is not None and not sys.stdout.closed:
            sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
