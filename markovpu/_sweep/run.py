"""Running a parameter sweep."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Executor
from contextlib import ExitStack, closing
from typing import Any

from markovpu._compare.arguments import chain_arguments
from markovpu._compare.questions import questions_with
from markovpu._core import checks
from markovpu._core.progress import progress
from markovpu._core.types import Unit
from markovpu._files.records import Record, Records
from markovpu._files.source_bytes import PathLike
from markovpu._parameters.histories import FILES, Builder
from markovpu._parameters.tables import Reading
from markovpu._sweep.columns import OK
from markovpu._sweep.executors import Workers
from markovpu._sweep.output_file import OutputFile, check_not_input, check_output
from markovpu._sweep.plan import Plan
from markovpu._sweep.solving import failure, solve_case
from markovpu._sweep.store import Store, own_columns
from markovpu._sweep.table import read_table, table_of

#: Cases handed out for each worker: enough to hide a cluster's delays, and no drain on memory.
_CASES_AHEAD = 100


def sweep(
    params: Any = None,
    *,
    unit: Unit = "steps",
    also: str | Iterable[str] = (),
    round_M: bool = False,
    method: str = "auto",
    max_memory: int | None = None,
    max_seconds: float | None = None,
    jobs: int = 1,
    executor: Executor | None = None,
    out: PathLike | None = None,
    resume: bool = False,
    overwrite: bool = False,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    **grid: Any,
) -> Records:
    """Return what `compare` gives for many cases, with one row for each case.

    The cases are every row of `params` with every combination of the values in `grid`. One that
    fails gets its message in its row, the others go on, and there is one warning at the end.

    Parameters
    ----------
    params : path, DataFrame, or list of dicts or of models, optional
        A table with a case in each row. Columns that name no parameter are carried as text.
        A single dict is taken as `grid`.
    **grid
        A value, a list, or text such as ``"log:1e2:1e6:5"`` for any of ``N``, ``M``, ``rho``,
        ``s``, ``h``, ``w``, ``u``, ``v``, ``fitness``, ``law``, ``p_w``, ``s_death``,
        ``lifetimes``, ``model`` (a class or its name), and ``i`` or ``x``. For a population that
        changes there are the files ``demes`` (with ``deme``, ``ploidy`` and ``ignore_migration``)
        and ``epochs`` (with ``cycle``), and ``start``. The last one varies fastest.
    unit : {"steps", "generations"}
        Unit of the times.
    also : str or list of str
        More questions, as for `compare`. Each adds columns.
    round_M : bool
        Round rho N to the nearest whole M of at least 1, where the case would otherwise fail.
        ``rho`` is then M/N, and ``rho_requested`` is the value that was given.
    method, max_memory, max_seconds
        As for `Chain`; the memory is that of each job, and the time that of each question.
    jobs : int
        Number of processes, at most one for each core; -1 takes all cores.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Runs the cases in place of `jobs`, and is left open.
    out : path, optional
        A CSV file, to which rows are written as they finish.
    resume, overwrite : bool
        If `out` exists: compute only what it lacks, or replace it. With neither it is refused.
    encoding, decimal, sheet : str, optional
        The code page, the decimal mark and the sheet of the file `params`, or else of the file
        ``epochs``, where the file does not show them.

    Returns
    -------
    list of dict
        In the order of the cases. It prints as a table, gives a column by its name, and has
        ``to_pandas()``. ``status`` is "ok", "partial" (an exact answer is missing) or "failed".

    Examples
    --------
    >>> from markovpu import sweep
    >>> rows = sweep(N=[10, 100], rho=0.25, round_M=True)
    >>> rows["M"].tolist(), rows["fixation_probability_exact"].round(12).tolist()
    ([3, 25], [0.1, 0.01])
    """
    options = {"unit": checks.choice("unit", unit, checks.UNITS)}
    options |= chain_arguments(method, max_memory, max_seconds)
    reading = Reading(encoding, decimal, sheet)
    plan = plan_for(params, grid, unit, also, reading, round_M=round_M, out=out, resume=resume)
    records = run_plan(
        plan, options, jobs=jobs, executor=executor, out=out, resume=resume, overwrite=overwrite
    )
    if summary := _summary(records):
        warnings.warn(summary, stacklevel=2)
    return records


def plan_for(
    params: Any,
    grid: Mapping[str, Any],
    unit: str,
    also: str | Iterable[str],
    reading: Reading,
    *,
    round_M: bool,
    out: PathLike | None,
    resume: bool,
) -> Plan:
    """Return the cases that the arguments of `sweep` describe."""
    questions, table = questions_with(also), None
    if isinstance(params, Mapping):
        for name in params.keys() & grid.keys():
            raise ValueError(f"{name} is given both in params and beside it; give it once")
        params, grid = None, {**params, **grid}
    beside = [name for name, values in grid.items() if values is not None]
    own = own_columns(out) if resume and out is not None else []
    if isinstance(params, str | os.PathLike):
        check_not_input(out, params, "table of parameters")
        table, reading = read_table(params, beside=beside, own=own, **reading._asdict()), Reading()
    elif any(reading) and "epochs" not in beside:
        raise ValueError("encoding, decimal and sheet describe a file; give one as params")
    elif params is not None:
        table = table_of(params, beside, own)
    plan = Plan(table, grid, unit, questions, Builder(reading, round_M=round_M))
    for kind in FILES:
        for path in plan.values_of(kind):
            check_not_input(out, path, f"file of {kind}")
    return plan


def run_plan(
    plan: Plan,
    options: Mapping[str, Any],
    *,
    jobs: Any,
    executor: Any,
    out: PathLike | None,
    resume: bool,
    overwrite: bool,
    on_row: Callable[[Record], object] = lambda row: None,
) -> Records:
    """Solve the cases, with `options` for `compare`.

    `on_row` gets each row as soon as those before it are done, so its order never varies.
    """
    workers = Workers(jobs, executor)
    check_output(out, resume=resume, overwrite=overwrite)
    with ExitStack() as stack:
        store = None
        if out is not None:
            file = OutputFile(out, plan.layout.columns, "sweep", resume=resume, overwrite=overwrite)
            store = Store(stack.enter_context(file), plan, resume=resume)
        rows = dict(store.kept) if store else {}
        missing = [number for number in range(len(plan)) if number not in rows]
        if len(missing) == 1 and executor is None:
            workers = Workers()  # one case is done before a process could start
        labels: dict[int, Record] = {}

        def calls() -> Iterator[tuple[Any, ...]]:
            for number in missing:
                case = plan.case(number)
                labels[number] = case.labels
                yield case, plan.questions, options

        finished = workers.run(solve_case, calls(), ahead=_CASES_AHEAD * workers.size)
        advance = stack.enter_context(progress(len(missing), "sweep", "case"))
        reported = 0
        for index, result in stack.enter_context(closing(finished)):
            number = missing[index]
            cells = failure(result, plan.questions) if isinstance(result, Exception) else result
            rows[number] = labels.pop(number) | cells
            if store:
                store.add(number, rows[number])
            while reported in rows:
                on_row(rows[reported])
                reported += 1
            advance(1)
        if store:
            store.put_in_order()
    return _records([rows[number] for number in sorted(rows)], plan)


def _summary(rows: list[Record]) -> str | None:
    """Return a sentence on the cases that lack exact answers, if there are any."""
    failed = [row["message"] for row in rows if row["status"] != OK]
    if not failed:
        return None
    can_round = "gives M=" in failed[0] and "use M=" in failed[0]
    remedy = ", or have M rounded (round_M=True, --round-m)" if can_round else ""
    return f"{len(failed)} of {len(rows)} cases lack exact answers; the first: {failed[0]}{remedy}"


def _records(rows: list[Record], plan: Plan) -> Records:
    unprinted = [name for name in plan.layout.results if name.startswith("log_")]
    unprinted += [name for name in rows[0] if all(row[name] is None for row in rows)]
    notes = [*plan.notes, *filter(None, [_summary(rows)])]
    return Records(rows, notes=notes, unprinted=[*unprinted, "checksum"])
