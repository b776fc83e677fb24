"""Long work: a progress bar on a terminal, and a stop at the time limit."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from time import monotonic

from markovpu._core.errors import TimeLimitError

#: Seconds before the bar appears, so that quick work shows nothing.
_DELAY = 1.0
#: The clock time at which the present call must stop, and what to say then.
_DEADLINE: ContextVar[tuple[float, str] | None] = ContextVar("deadline", default=None)


@contextmanager
def time_limit(seconds: float, message: str) -> Iterator[None]:
    """Make `check_time` raise once the work inside has run so long. An outer limit prevails."""
    token = _DEADLINE.set(_DEADLINE.get() or (monotonic() + seconds, message))
    try:
        yield
    finally:
        _DEADLINE.reset(token)


def check_time() -> None:
    """Stop work that has passed its time limit. Every advance of a progress bar calls this."""
    deadline = _DEADLINE.get()
    if deadline is not None and monotonic() > deadline[0]:
        raise TimeLimitError(deadline[1])


@contextmanager
def progress(
    total: float, description: str, unit: str = "it", whole: bool = True
) -> Iterator[Callable[[float], object]]:
    """Yield a function that advances a bar on stderr by the amount given.

    Unless the amounts are `whole`, it shows only the share that is done.
    """
    if sys.stderr is None or not sys.stderr.isatty():
        yield lambda amount: check_time()
        return
    from tqdm import tqdm

    with tqdm(
        total=total,
        desc=description,
        unit=unit,
        unit_scale=total >= 10_000,
        bar_format=None if whole else "{l_bar}{bar}| [{elapsed}<{remaining}]",
        delay=_DELAY,
        leave=False,
    ) as bar:

        def advance(amount: float) -> None:
            bar.update(amount)
            check_time()

        yield advance
