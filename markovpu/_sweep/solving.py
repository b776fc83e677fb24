"""The results of one case, and of many on an executor."""

from __future__ import annotations

import queue
from collections.abc import Generator, Mapping
from concurrent.futures import BrokenExecutor, Executor, Future
from typing import Any

from markovpu._compare.table import compare
from markovpu._core.errors import AccuracyError
from markovpu._files.records import Record, one_line
from markovpu._sweep.columns import ANSWERS, FAILED, OK, PARTIAL, RESULTS
from markovpu.models import Model

#: Cases handed to an executor at a time: enough for a large cluster, and no drain on memory.
_IN_FLIGHT = 2000


def solve_case(model: Model, i: int, options: Mapping[str, Any]) -> Record:
    """Return the result cells of a case. Whatever goes wrong becomes its message."""
    try:
        records = compare(model, i, **options)
    except Exception as error:
        return failure(error)
    by_quantity = {row["quantity"]: row for row in records}
    answered = [row["exact"] is not None for row in records]
    return {
        **{column: by_quantity[quantity][key] for column, (quantity, key) in ANSWERS.items()},
        **records.facts,
        "status": OK if all(answered) else PARTIAL if any(answered) else FAILED,
        "message": "; ".join(records.notes) or None,
    }


def failure(cause: object) -> Record:
    """Return the result cells of a case that has no answer."""
    explains_itself = isinstance(cause, str | ValueError | AccuracyError)
    message = one_line(cause if explains_itself else f"{type(cause).__name__}: {cause}")
    return dict.fromkeys(RESULTS) | {"status": FAILED, "message": message}


def as_finished(
    tasks: Mapping[int, tuple[Any, ...]], executor: Executor | None
) -> Generator[tuple[int, Record], None, None]:
    """Yield the number and the results of each task as it finishes."""
    if executor is None:
        yield from ((number, solve_case(*task)) for number, task in tasks.items())
        return
    running: dict[Future[Record], int] = {}
    done: queue.SimpleQueue[Future[Record]] = queue.SimpleQueue()
    try:
        for number, task in tasks.items():
            future = _submit(executor, task)
            running[future] = number
            future.add_done_callback(done.put)
            while not done.empty() or len(running) >= _IN_FLIGHT:
                future = done.get()
                yield running.pop(future), _result(future)
        while running:
            future = done.get()
            yield running.pop(future), _result(future)
    finally:
        for future in running:
            future.cancel()


def _submit(executor: Executor, task: tuple[Any, ...]) -> Future[Record]:
    try:
        return executor.submit(solve_case, *task)
    except BrokenExecutor as error:
        future: Future[Record] = Future()
        future.set_exception(error)
        return future


def _result(future: Future[Record]) -> Record:
    if future.cancelled():
        return failure("the executor cancelled this case")
    error = future.exception()
    return future.result() if error is None else failure(error)
