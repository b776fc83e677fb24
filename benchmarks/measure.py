"""Time and peak memory of one job, in a process of its own so that no job colours another."""

import json
import os
import resource
import subprocess
import sys
import time
from typing import Any, NamedTuple

#: A job is repeated up to this many times, or until it has taken this long; the best time counts.
REPEATS, ENOUGH_SECONDS = 7, 3.0


Row = dict[str, Any]


class Measured(NamedTuple):
    seconds: float
    #: The peak resident memory of the whole process, interpreter included.
    megabytes: float
    result: Any


def _watch(command: list[str]) -> Measured:
    start = time.perf_counter()
    child = subprocess.run(command, stdout=subprocess.PIPE, text=True)
    if child.returncode:
        raise SystemExit(child.returncode)
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    megabytes = peak / 1e6 if sys.platform == "darwin" else peak * 1024 / 1e6
    return Measured(time.perf_counter() - start, megabytes, child.stdout)


def run(command: list[str], **environment: str) -> Measured:
    """Run a command once; the result is what it prints."""
    # A child's peak starts from its parent's memory, so a small process stands between.
    watched = [sys.executable, "-S", __file__, *command]
    return Measured(*json.loads(subprocess.check_output(watched, env=os.environ | environment)))


def measure(job: str, *arguments: Any, **environment: str) -> Measured:
    """Measure a function of jobs.py, or "module.function", with arguments that JSON can hold."""
    module, _, name = job.rpartition(".")
    program = (
        f"import json, sys; from benchmarks import jobs, {module or 'jobs'} as module; "
        f"print(json.dumps(jobs.best_time(module.{name}(*json.loads(sys.argv[1])))))"
    )
    command = [sys.executable, "-c", program, json.dumps(arguments)]
    _, megabytes, printed = run(command, **environment)
    seconds, result = json.loads(printed.splitlines()[-1])
    return Measured(seconds, megabytes, result)


def target_row(
    case: str, found: Measured, ratio: float, unit: str, most: float, megabytes: int | None = None
) -> Row:
    """Return the row of a case whose time is `ratio` times `unit`, and may be `most` times."""
    return {
        "case": case,
        "seconds": found.seconds,
        "ratio": ratio,
        "to": unit,
        "target": most,
        "MB": round(found.megabytes),
        "target MB": megabytes,
        "met": "yes" if ratio <= most and found.megabytes <= (megabytes or 1e9) else "NO",
    }


if __name__ == "__main__":
    print(json.dumps(_watch(sys.argv[1:])))
