"""The allele's frequency in the population over time, given all the samples.

A further sample of m copies that are all mutants, at time t, multiplies the likelihood by the mean
of x(t)**m given the data. So the likelihood itself gives the mean and the variance.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from markovpu._core.types import Floats
from markovpu.chain import Chain
from markovpu.inference._series import TimeSeries
from markovpu.models._base import Model
from markovpu.models._schedules import Schedule


def frequency_moments(
    model: Model, series: TimeSeries, generations: Floats, replace: bool, **origin: Any
) -> tuple[Floats, Floats]:
    """Return the mean and the variance, with a row for each replicate of the first locus."""
    times = np.r_[series.t, generations]
    order, count = np.argsort(times, kind="stable"), len(generations)
    # The series have the axes: size of the further sample, its time, the replicate, and the times.
    further = np.arange(3)[:, None, None, None] * np.eye(count, len(times), len(series.t))[:, None]
    k, n = (np.pad(table[0], ((0, 0), (0, count))) + further for table in (series.k, series.n))
    logs = Chain(model).log_likelihood(
        generations=times[order], k=k[..., order], n=n[..., order], replace=replace, **origin
    )
    if np.isinf(logs[0]).any():
        raise ValueError("the model cannot produce these counts; check the starting count")
    mean, square = np.exp(logs[1:] - logs[0]).transpose(0, 2, 1)
    if not replace:  # the second copy is then drawn from the N - 1 that are left
        N = np.array([_size(model, time) for time in generations])
        square += (mean - square) / N
    return mean, np.maximum(square - mean**2, 0)


def _size(model: Model, generations: float) -> int:
    return model._size_at(model._steps(0, generations)) if isinstance(model, Schedule) else model.N
