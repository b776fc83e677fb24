"""Timing WFES3's `wfes_single`, which solves the diploid Wright-Fisher model."""

import json

from benchmarks.measure import Measured, run


def wfes_single(program: str, N: int, s: float) -> Measured:
    """Return its three main answers for N haploids, which act as N/2 diploids with this h."""
    options = {"-N": N // 2, "-s": 2 * s + s * s, "-h": 1 / (2 + s), "-u": 0, "-v": 0, "-p": 1}
    words = [str(word) for option in options.items() for word in option]
    # Its solver keeps to 2 GB unless told otherwise, and then fails at N = 40,000.
    command = [program, "--absorption", *words, "--force", "--json"]
    found = run(command, MKL_PARDISO_OOC_MAX_CORE_SIZE="20000")
    results = json.loads(found.result[found.result.index("{") :])["results"]
    return found._replace(result=[results[name] for name in ("P_fix", "T_abs", "T_fix")])
