"""Fitting a model to time series, a chunk of loci at a time."""

from __future__ import annotations

import collections
import dataclasses
import os
import time
from collections.abc import Generator, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple

import numpy as np

from markovpu._core import checks
from markovpu._core.errors import AccuracyError, LimitError
from markovpu._core.progress import check_time, time_limit
from markovpu._files.records import Record, Records, one_line
from markovpu._parameters.models import describe
from markovpu._sweep.stream import Chunk, Layout, stream_rows
from markovpu.inference import _profiles
from markovpu.inference._checksums import checksums
from markovpu.inference._dispersion import POOR_FIT, with_dispersion
from markovpu.inference._observations import Observations
from markovpu.inference._placement import placed
from markovpu.inference._problem import Problem
from markovpu.inference._scan import scan
from markovpu.inference._search import searched
from markovpu.inference._series import TimeSeries, checked_series
from markovpu.models._base import Model

#: The series in a chunk of a scan of s. Each chunk builds its own matrices, so it must be large.
_SERIES_IN_A_CHUNK = 10_000
_POOLED = "all"
#: Scans that earlier releases stored lack these columns.
_ADDED = ("log10_p_value", "dispersion")
#: The status and the message of a locus that is not fitted, by whether it shows each allele.
_NO_ESTIMATE = {
    (False, False): (_profiles.NO_VARIATION, "it has no sample"),
    (False, True): (_profiles.NO_VARIATION, "the allele is absent from every sample"),
    (True, False): (_profiles.NO_VARIATION, "the allele is fixed in every sample"),
    (True, True): (
        _profiles.FLAT,
        "it is sampled at only one time in each replicate, which shows no change; give its count "
        "or frequency at generation 0 (i or x) if you know it",
    ),
}


def fit(
    model: Model,
    series: TimeSeries,
    *,
    free: str | Sequence[str] = "s",
    shared: bool = False,
    i: int | None = None,
    x: float | None = None,
    replace: bool = True,
    bounds: Mapping[str, tuple[float, float]] | tuple[float, float] | None = None,
    level: float = 0.95,
    jobs: int = 1,
    executor: Executor | None = None,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    max_seconds: float | None = None,
) -> Records:
    """Estimate parameters from allele counts over time, by maximising the exact likelihood.

    Loci are taken to be unlinked, and the replicates of a locus share its parameters.

    Parameters
    ----------
    model : model
        It gives the parameters that are not free. With ``h`` it is diploid, and otherwise haploid.
        In a `History`, the fitted selection holds in every epoch, and ages that `read_counts` has
        read count back from its end.
    series : TimeSeries
    free : str or sequence of str
        One or more of ``"s"``, ``"h"``, ``"w"``, ``"N"`` and ``"rho"``. For ``"w"``, the estimates
        are ``w1`` and ``w2``, the fitnesses with one and two copies relative to none.
    shared : bool
        Whether all loci share the parameters, as they do N.
    i, x : int or float, optional
        The count or the frequency at generation 0. By default, every count from 0 to N is equally
        likely at the first sample of each replicate.
    replace : bool
        Whether samples are drawn with replacement (binomial) or without (hypergeometric).
    bounds : dict, optional
        The range to search for some parameters, such as ``{"s": (0, 1)}``. By default a fitness
        lies from 0.01 to 11, N from 2 to 1e9, and rho from 0.001 to 1.
    level : float
        The confidence level of the profile-likelihood intervals.
    jobs, executor, out, resume, overwrite
        As for `sweep`.
    max_seconds : float, optional
        The whole fit is stopped with `LimitError` after so long; by default it has no limit. The
        rows that are in `out` by then are kept for `resume`.

    Returns
    -------
    list of dict
        A row for each locus, or one for all if `shared`; it prints as a table. It has ``s``,
        ``s_lower`` and ``s_upper`` and so on, the ``log_likelihood`` at the maximum, the
        ``likelihood_ratio`` (twice the gain over no selection), its chi-squared ``p_value`` and
        ``log10_p_value``. The ``dispersion`` is near 1 if the model accounts for the scatter of the
        samples, and ``message`` warns if it is far larger.
        ``status`` is "ok", or else ``message`` explains it: "open interval", "second peak",
        "bound", "flat", "no variation", "no test" or "failed". What the data do not give is None.

    Examples
    --------
    >>> from markovpu import WrightFisher
    >>> from markovpu.inference import TimeSeries, fit
    >>> series = TimeSeries([0, 20, 40, 60, 100], [8, 17, 22, 43, 70], 100)
    >>> (row,) = fit(WrightFisher(4000), series)
    >>> [round(row[name], 4) for name in ("s_lower", "s", "s_upper")], row["status"]
    ([0.0228, 0.0326, 0.043], 'ok')
    """
    problem, series = Problem.of(model, free, bounds, i, x, replace, level), checked_series(series)
    if not isinstance(shared, bool | np.bool_):
        raise TypeError(f"shared={shared!r:.40} is not True or False; give one of them")
    deadline = Deadline.after(max_seconds, out)
    job, data = Job(problem, bool(shared), series, deadline), Observations(series)
    job.problem.check(data)
    size = job.chunk_size(len(series), int(np.bincount(data.owner).max(initial=1)))
    parts = (series[first : first + size] for first in range(0, len(series), size))
    batch = {"jobs": jobs, "executor": executor, "out": out}
    with deadline.enforced():
        rows = job.rows(parts, len(series), resume=resume, overwrite=overwrite, **batch)
        return job.records(rows, series.notes)


class Deadline(NamedTuple):
    """When a fit must stop. It is a time of day, so that other processes can keep it too."""

    end: float | None = None
    message: str = ""

    @classmethod
    def after(cls, max_seconds: object, out: object) -> Deadline:
        """Check the argument `max_seconds`, and start the clock."""
        if max_seconds is None:
            return cls()
        if (seconds := float(checks.real("max_seconds", max_seconds))) <= 0:
            raise ValueError(f"max_seconds={max_seconds} leaves no time; give a positive number")
        message = f"the fit was stopped after max_seconds={seconds:g}; raise max_seconds"
        kept = "" if out is None else f", and resume from the rows in {out} (--resume)"
        return cls(time.time() + seconds, message + kept)

    def enforced(self) -> AbstractContextManager[None]:
        """Return a context in which long work stops at the deadline."""
        if self.end is None:
            return nullcontext()
        return time_limit(self.end - time.time(), self.message)


class Job:
    """A fit as a stream of rows. The `example` has the times and the details of all the loci."""

    def __init__(
        self, problem: Problem, shared: bool, example: TimeSeries, deadline: Deadline
    ) -> None:
        if example._doubt and problem.origin is None:
            raise ValueError(example._doubt)
        model, self._start, self.placement_notes = placed(problem.model, example)
        self.problem = dataclasses.replace(problem, model=model)
        self._shared, self._deadline = shared, deadline
        self._counts: collections.Counter[str] = collections.Counter()
        self._poor = 0
        replaced = {*problem.free, *(("s", "h") if "w" in problem.free else ())}
        replaced |= {"M"} if {"N", "rho"} & {*problem.free} else set()
        described = describe(problem.model)
        if "rho" in problem.free:
            described["model"] = "PartialUpdate"
        self._fixed = {name: value for name, value in described.items() if name not in replaced}
        results = _profiles.result_columns(problem)
        self._details = [] if shared else list(example.details)
        for name in {*self._details} & {"locus", "checksum", *self._fixed, *results}:
            raise ValueError(f"the series has a detail {name!r}, which a fit has too; rename it")
        self.layout = Layout(
            ["locus", *self._details, *self._fixed, "checksum"], results, added=_ADDED
        )
        options = problem.free, sorted(problem.bounds.items()), problem.origin, problem.replace
        self._settings = repr((self._fixed, *options, problem.level)).encode()

    def chunk_size(self, loci: int, replicates: int) -> int:
        """Return the number of loci that are fitted together."""
        if self._shared:
            return loci
        return max(_SERIES_IN_A_CHUNK // replicates, 1) if self.problem.free == ("s",) else 1

    def rows(
        self, parts: Iterable[TimeSeries], loci: int, **batch: Any
    ) -> Generator[Record, None, None]:
        """Yield the rows in order. `batch` has the options of `stream_rows`."""
        total, chunks = 1 if self._shared else loci, map(self._chunk, parts)
        for row in stream_rows(fit_loci, chunks, self.layout, total=total, **batch):
            self._counts[row["status"]] += 1
            self._poor += POOR_FIT in (row["message"] or "")
            if row["log10_p_value"] is None:  # an earlier release stored the row without it
                row["log10_p_value"] = _profiles.log10_p_value(
                    row["likelihood_ratio"], len(self.problem.neutral)
                )
            yield row

    def _chunk(self, part: TimeSeries) -> Chunk:
        data = Observations(part)
        self.problem.check(data)
        has_start = self.problem.origin is not None
        sums, former = checksums(self._settings, part, data, self._shared, has_start, self._start)
        labels = [
            {"locus": _POOLED if self._shared else part.loci[row]}
            | {name: part.details[name][row] for name in self._details}
            | self._fixed
            | {"checksum": checksum}
            for row, checksum in enumerate(sums)
        ]

        def arguments(series: TimeSeries) -> tuple[Any, ...]:
            return self.problem, series, self._shared, self._deadline

        return Chunk(
            labels,
            arguments(part),
            lambda row: labels[row] | {"checksum": former(row)},
            lambda rows: arguments(part if self._shared else part._take(np.array(rows))),
        )

    @property
    def has_failed(self) -> bool:
        """Whether a row so far has failed."""
        return _profiles.FAILED in self._counts

    def notes(self) -> list[str]:
        """Return a count of the rows so far that are not plain estimates."""
        odd = [f"{count:,} {status}" for status, count in self._counts.items() if status != "ok"]
        odd += [f"{self._poor:,} with a poor fit"] * bool(self._poor)
        total = self._counts.total()
        return (
            [f"of {total:,} rows: {', '.join(odd)}; see their messages"]
            if odd and total > 1
            else []
        )

    def records(self, rows: Iterable[Record], notes: Iterable[str]) -> Records:
        """Return the rows as a table, with the model above it and the notes below."""
        rows, hidden = list(rows), {*self._fixed, "checksum", "chromosome", "position"}
        if not any(row["message"] for row in rows):
            hidden.add("message")
        if not self.problem.neutral:
            hidden |= {"likelihood_ratio", "p_value"}
        if not any(row["p_value"] == 0 for row in rows):  # it is printed where that underflows
            hidden.add("log10_p_value")
        return Records(
            rows,
            parameters=self._fixed,
            notes=[*notes, *self.placement_notes, *self.notes()],
            unprinted=hidden,
        )


def fit_loci(
    problem: Problem, series: TimeSeries, shared: bool, deadline: Deadline
) -> list[Record]:
    """Return the results of each locus, or of all together."""
    data = Observations(series)
    facts = np.array(
        [
            data.any_sample(data.k > 0),
            data.any_sample(data.k < data.n),
            data.any_series((data.last > data.first) | (problem.origin is not None)),
        ]
    )
    facts = np.array(facts.any(axis=1, keepdims=True)) if shared else facts
    is_fitted = facts.all(axis=0)
    if not is_fitted.all() and is_fitted.any():
        data = Observations(series._take(np.flatnonzero(is_fitted)))
    with deadline.enforced():
        results = iter(_results(problem, data, shared) if is_fitted.any() else ())
    return [
        next(results) if all(own) else _profiles.empty_row(problem, *_NO_ESTIMATE[own[0], own[1]])
        for own in facts.T.tolist()
    ]


def _results(problem: Problem, data: Observations, shared: bool) -> list[Record]:
    try:
        if problem.free == ("s",):
            return with_dispersion(problem, data, scan(problem, data, shared))
        with searched(problem, data) as search:
            return with_dispersion(problem, data, [search.row()])
    except (AccuracyError, LimitError) as error:
        check_time()  # the end of the whole fit's time is no fault of these loci
        rows = range(1 if shared else len(data))
        return [_profiles.empty_row(problem, _profiles.FAILED, one_line(error)) for _ in rows]
