"""The samples of some loci, arranged in tables for the likelihood.

A series is one replicate of one locus. Series that have most of their times in common share one
table, with n = 0 where a sample is missing, and each matrix product then serves them all. Where
each has its own times, such a table would be nearly empty, and would grow as the square of the
data. Under a constant model only the gaps between samples matter, so each series then keeps its own
times. Under one that changes, the series are split among several tables.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from markovpu._core.types import Bools, Floats, Ints
from markovpu.inference._series import TimeSeries

#: The most cells that a table with shared times has for each sample: under a constant model, where
#: own times cost about as much as this many cells, and under one that changes.
_CELLS_IF_CONSTANT, _CELLS_IF_CHANGING = 8, 64


class Table(NamedTuple):
    """Series, one in each row. The times `t` are one list for all, or have a row for each."""

    locus: Ints
    t: Floats
    k: Ints
    n: Ints


class Observations:
    """The samples that were taken, in the order of their loci, replicates and times.

    Attributes
    ----------
    locus, series, rank, t, k, n : ndarray
        With an entry for each sample, whose rank is its place in its series. Only series that have
        a sample are numbered.
    owner, first, last : ndarray
        For each series: its locus, and the times of its first and its last sample.
    """

    def __init__(self, series: TimeSeries) -> None:
        self._loci, self._times = len(series), series.t
        self.locus, replicate, self._column, self.k, self.n = series._listed()
        self.t = series.t[self._column]
        is_first = (np.diff(self.locus, prepend=-1) != 0) | (np.diff(replicate, prepend=-1) != 0)
        self.series, firsts = np.cumsum(is_first) - 1, np.flatnonzero(is_first)
        self._lengths = np.diff(firsts, append=len(self.t))
        self.rank = np.arange(len(self.t)) - firsts[self.series]
        self.owner, self.first = self.locus[firsts], self.t[firsts]
        self.last = self.t[firsts + self._lengths - 1]
        self._tables: dict[bool, list[Table]] = {}

    def __len__(self) -> int:
        return self._loci

    def any_sample(self, marked: Bools) -> Bools:
        """Return whether each locus has a sample that is marked."""
        return np.bincount(self.locus[marked], minlength=len(self)) > 0

    def any_series(self, marked: Bools) -> Bools:
        """Return whether each locus has a series that is marked."""
        return np.bincount(self.owner[marked], minlength=len(self)) > 0

    def tables(self, is_constant: bool) -> list[Table]:
        """Return tables that hold every series once."""
        if is_constant not in self._tables:
            every = np.arange(len(self.t))
            self._tables[is_constant] = list(self._split(every, is_constant)) if len(every) else []
        return self._tables[is_constant]

    def _split(self, samples: Ints, is_constant: bool) -> Iterator[Table]:
        series, rows = np.unique(self.series[samples], return_inverse=True)
        columns, places = np.unique(self._column[samples], return_inverse=True)
        room = _CELLS_IF_CONSTANT if is_constant else _CELLS_IF_CHANGING
        if len(series) * len(columns) <= room * len(samples):
            yield Table(
                self.owner[series], self._times[columns], *self._filled(samples, rows, places)
            )
        elif is_constant:
            sizes = np.frexp(self._lengths)[1][self.series]  # so that no table is half empty
            yield from (self._with_own_times(samples[sizes == size]) for size in np.unique(sizes))
        else:
            early = np.argsort(np.argsort(self.first[series], kind="stable")) < len(series) // 2
            for half in (early[rows], ~early[rows]):
                yield from self._split(samples[half], is_constant)

    def _filled(self, samples: Ints, rows: Ints, places: Ints) -> Ints:
        counts = np.zeros((2, rows.max() + 1, places.max() + 1), dtype=np.int64)
        counts[:, rows, places] = self.k[samples], self.n[samples]
        return counts

    def _with_own_times(self, samples: Ints) -> Table:
        series, rows = np.unique(self.series[samples], return_inverse=True)
        k, n = self._filled(samples, rows, self.rank[samples])
        t = np.repeat(self.last[series, None], k.shape[1], axis=1)
        t[rows, self.rank[samples]] = self.t[samples]
        return Table(self.owner[series], t, k, n)
