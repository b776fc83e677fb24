"""Exit statuses, and messages on stderr."""

from __future__ import annotations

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
    print(": ".join(filter(None, ["markovpu", label, one_line(message)])), file=sys.stderr)
