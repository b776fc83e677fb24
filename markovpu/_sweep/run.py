"""Running a sweep."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from contextlib import ExitStack, closing
from typing import Any

from markovpu._compare.table import chain_arguments
from markovpu._core import checks
from markovpu._core.progress import progress
from markovpu._core.types import Unit
from markovpu._files.records import Record, Records
from markovpu._files.source_bytes import PathLike
from markovpu._sweep.columns import ANSWERS, OK
from markovpu._sweep.executors import Workers
from markovpu._sweep.grid import table_of
from markovpu._sweep.output_file import OutputFile, check_not_input, check_output
from markovpu._sweep.plan import Plan, make_plan
from markovpu._sweep.solving import failure, solve_case
from markovpu._sweep.store import Store
from markovpu._sweep.table import read_table

#: Cases handed to an executor at a time: enough for a large cluster, and no drain on memory.
_IN_FLIGHT = 2000


def sweep(
    params: Any = None,
    *,
    unit: Unit = "steps",
    method: str = "auto",
    max_memory: int | None = None,
    jobs: int = 1,
    executor: Executor | None = None,
    out: PathLike | None = None,
    resume: bool = False,
    overwrite: bool = False,
    encoding: str | None = None,
    decimal: str | None = None,
    **grid: Any,
) -> Records:
    """Return what `compare` gives for many cases, with one row for each case.

    The cases are every row of `params` with every combination of the values in `grid`. One that
    fails gets its message in its row, and the others go on.

    Parameters
    ----------
    params : path, DataFrame, or list of dicts or of models, optional
        A table with a case in each row. Columns that name no parameter are carried as text.
        A single dict is taken as `grid`.
    **grid
        A value, a list, or text such as ``"log:1e2:1e6:5"`` for any of ``N``, ``M``, ``rho``,
        ``s``, ``h``, ``u``, ``v``, ``fitness``, ``law``, ``p_w``, ``s_death``, ``lifetimes``,
        ``model`` (a class or its name) and ``i``. The last one varies fastest.
    unit : {"steps", "generations"}
        Unit of the times.
    method, max_memory
        As for `Chain`; the memory is that of each job.
    jobs : int
        Number of processes, at most one for each core; -1 takes all cores.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Runs the cases in place of `jobs`, and is left open.
    out : path, optional
        A CSV file, to which rows are written as they finish.
    resume, overwrite : bool
        If `out` exists: compute only what it lacks, or replace it. With neither it is refused.
    encoding, decimal : str, optional
        The code page and the decimal mark of the file `params`, where it does not show them.

    Returns
    -------
    list of dict
        In the order of the cases. It prints as a table, and ``pandas.DataFrame`` takes it.
        ``status`` is "ok", "partial" (an exact answer is missing) or "failed".

    Examples
    --------
    >>> from markovpu import sweep
    >>> rows = sweep(N=[10, 100], rho=0.25)
    >>> [row["status"] for row in rows]
    ['failed', 'ok']
    >>> rows[0]["message"]
    'rho=0.25 gives M=2.5 for N=10; use M=2 or M=3'
    >>> round(rows[1]["fixation_probability_exact"], 12)
    0.01
    """
    options = {"unit": checks.choice("unit", unit, checks.UNITS)}
    plan = plan_for(params, grid, unit, out=out, encoding=encoding, decimal=decimal)
    return run_plan(
        plan,
        options | chain_arguments(method, max_memory),
        jobs=jobs,
        executor=executor,
        out=out,
        resume=resume,
        overwrite=overwrite,
    )


def plan_for(
    params: Any,
    grid: Mapping[str, Any],
    unit: str,
    *,
    out: PathLike | None,
    encoding: str | None,
    decimal: str | None,
) -> Plan:
    """Return the cases that the arguments of `sweep` describe."""
    if isinstance(params, str | os.PathLike):
        table = read_table(params, encoding=encoding, decimal=decimal)
        check_not_input(out, params, "table of parameters")
        return make_plan(table, grid, unit)
    if encoding is not None or decimal is not None:
        raise ValueError("encoding and decimal describe a file of parameters; give one as params")
    if isinstance(params, Mapping):
        for name in params.keys() & grid.keys():
            raise ValueError(f"{name} is given both in params and beside it; give it once")
        return make_plan(None, {**params, **grid}, unit)
    return make_plan(None if params is None else table_of(params), grid, unit)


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
        kept = store.kept if store else {}
        rows = {number: plan.cases[number].labels | cells for number, cells in kept.items()}
        missing = {number: case for number, case in enumerate(plan.cases) if number not in rows}
        numbers = [number for number, case in missing.items() if case.model]
        calls = ((missing[n].model, missing[n].labels["i"], options) for n in numbers)
        if len(numbers) == 1 and executor is None:
            workers = Workers()  # it is done before a process could start
        finished = stack.enter_context(closing(workers.run(solve_case, calls, ahead=_IN_FLIGHT)))
        solved = ((numbers[k], failure(r) if isinstance(r, Exception) else r) for k, r in finished)
        advance = stack.enter_context(progress(len(missing), "sweep", "case"))
        reported = 0
        for planned, case in missing.items():
            # A case with no model keeps its turn, so that one job writes the rows in order.
            number, cells = next(solved) if case.model else (planned, failure(case.problem))
            rows[number] = plan.cases[number].labels | cells
            if store:
                store.add(number, rows[number])
            while reported in rows:
                on_row(rows[reported])
                reported += 1
            advance(1)
        if store:
            store.put_in_order()
    return _records([rows[number] for number in sorted(rows)], plan.notes)


def _records(rows: list[Record], notes: list[str]) -> Records:
    failed = [row for row in rows if row["status"] != OK]
    if failed:
        summary = f"{len(failed)} of {len(rows)} cases lack exact answers; the first: "
        notes = [*notes, summary + failed[0]["message"]]
    unprinted = [name for name in ANSWERS if name.startswith("log_")]
    unprinted += [name for name in rows[0] if all(row[name] is None for row in rows)]
    return Records(rows, notes=notes, unprinted=unprinted)
