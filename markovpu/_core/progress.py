"""A progress bar for long work, shown on a terminal only."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

#: Seconds before the bar appears, so that quick work shows nothing.
_DELAY = 1.0


@contextmanager
def progress(
    total: float, description: str, unit: str = "it"
) -> Iterator[Callable[[float], object]]:
    """Yield a function that advances a bar on stderr by the amount given."""
    if sys.stderr is None or not sys.stderr.isatty():
        yield lambda amount: None
        return
    from tqdm import tqdm

    with tqdm(
        total=total,
        desc=description,
        unit=unit,
        unit_scale=total >= 10_000,
        delay=_DELAY,
        leave=False,
    ) as bar:
        yield bar.update
