"""Exit statuses, and writing to stdout and stderr."""

from __future__ import annotations

import contextlib
import select
import sys

from markovpu._files.records import one_line

SUCCESS = 0
#: The command ran, but an answer is missing, a case failed or a check missed.
INCOMPLETE = 1
BAD_INPUT = 2
#: An error that markovpu did not foresee.
FAULT = 3
#: What a shell reports for SIGINT and SIGPIPE.
INTERRUPTED = 130
BROKEN_PIPE = 141


def tell(message: object, label: str = "") -> None:
    """Print one line on stderr."""
    write_aside(": ".join(filter(None, ["markovpu", label, one_line(message)])) + "\n")


def write_aside(text: str) -> None:
    """Print text on stderr. If that is closed or full, the exit status must still be right."""
    if sys.stderr is not None:
        with contextlib.suppress(OSError, ValueError):
            sys.stderr.write(text)


def write(text: str) -> None:
    """Print text at once: to a file or a pipe in UTF-8, and to a terminal as best it can show."""
    if sys.stdout is None or sys.stdout.closed:
        raise OSError("standard output is closed; send it to a file or a pipe")
    if hasattr(sys.stdout, "buffer") and not sys.stdout.isatty():
        sys.stdout.flush()
        rest = memoryview(text.encode(errors="backslashreplace"))
        # Unbuffered, as under PYTHONUNBUFFERED, a write may take only a part, or nothing for now.
        while rest:
            taken = sys.stdout.buffer.write(rest)
            if not taken:
                select.select([], [sys.stdout], [])
            rest = rest[taken or 0 :]
    else:
        encoding = sys.stdout.encoding or "utf-8"
        sys.stdout.write(text.encode(encoding, "backslashreplace").decode(encoding))
    sys.stdout.flush()
