"""Time and peak memory of one job, in a process of its own so that no job colours another."""

import json
import os
import subprocess
import sys
import time
from typing import Any, NamedTuple

#: A job is repeated up to this many times, or until it has taken this long; the best time counts.
REPEATS, ENOUGH_SECONDS = 7, 3.0


class Measured(NamedTuple):
    seconds: float
    #: The peak resident memory of the whole process, interpreter included.
    megabytes: float
    result: Any


def run(command: list[str], **environment: str) -> Measured:
    """Run a command once; the result is what it prints."""
    start = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=os.environ | environment) as child:
        assert child.stdout is not None
        printed = child.stdout.read().decode()
        _, status, usage = os.wait4(child.pid, 0)
        child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode:
        raise RuntimeError(f"{' '.join(command)} ended with status {child.returncode}")
    unit = 1e6 if sys.platform == "darwin" else 1e3
    return Measured(time.perf_counter() - start, usage.ru_maxrss / unit, printed)


def measure(job: str, *arguments: Any, **environment: str) -> Measured:
    """Measure a function of benchmarks/jobs.py, with arguments that JSON can hold."""
    command = [sys.executable, "-m", "benchmarks.jobs", job, json.dumps(arguments)]
    _, megabytes, printed = run(command, **environment)
    seconds, result = json.loads(printed)
    return Measured(seconds, megabytes, result)
