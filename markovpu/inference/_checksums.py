"""Digests by which a scan that is resumed tells its own rows from those of other data or settings.

Earlier releases began every series at the first time of the whole file, and a history at the oldest
sample. Their digest is that of a locus's arrays `k` and `n`. It stays for every row whose results
are the same today, so that the row is kept. Any other row has the digest of its samples, and a
stored row that still has the earlier one is fitted again.
"""

from __future__ import annotations

import hashlib
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from markovpu._core.types import Bools
from markovpu.inference._observations import Observations
from markovpu.inference._series import TimeSeries

#: Arrays with more cells than this for each sample would be slow to digest.
_CELLS_FOR_A_SAMPLE = 1000


def checksums(
    settings: bytes,
    series: TimeSeries,
    data: Observations,
    shared: bool,
    has_start: bool,
    step: int,
) -> tuple[list[str], Callable[[int], str]]:
    """Return the digest of each row, and a function for the one that earlier releases gave a row.

    Generation 0 of the series is this `step` of the model.
    """
    samples, (loci, *others) = series._listed(), series._shape
    shape = (loci if shared else 1, *others)
    bounds = np.searchsorted(data.locus, [0, loci] if shared else np.arange(loci + 1))

    def digest(*arrays: Any) -> str:
        content = b"".join([settings, *(array.tobytes() for array in arrays)])
        return "c" + hashlib.blake2b(content, digest_size=5).hexdigest()

    def of_arrays(row: int) -> str:
        own, arrays = samples[:, bounds[row] : bounds[row + 1]], np.zeros((2, *shape), np.int64)
        arrays[:, own[0] if shared else 0, own[1], own[2]] = own[3:]
        return digest(series.t, arrays)

    def of_samples(row: int) -> str:
        own = samples[:, bounds[row] : bounds[row + 1]]
        return digest(np.int64(step), own[0] * shared, own[1], series.t[own[2]], own[3:])

    differs: Bools = np.full(loci, step != 0)
    if not has_start:
        differs |= data.any_series(data.first > series.t[0])
        differs |= ~data.any_series(data.last > data.first)
    varies = data.any_sample(data.k > 0) & data.any_sample(data.k < data.n)
    differs = np.atleast_1d(differs.any() if shared else differs & varies)
    differs |= math.prod(shape) > _CELLS_FOR_A_SAMPLE * (np.diff(bounds) + 1)
    return [(of_samples if own else of_arrays)(row) for row, own in enumerate(differs)], of_arrays
