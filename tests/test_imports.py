"""The package's names load on first use, whatever was imported before."""

import subprocess
import sys

SCRIPT = """
import sys
import markovpu as mpu

assert not {"numpy", "sympy", "mpmath", "matplotlib", "scipy.stats"} & set(sys.modules)
assert mpu.models.Moran is mpu.Moran
assert mpu.chain.Chain is mpu.Chain
assert mpu.precise.PreciseChain is mpu.PreciseChain
assert mpu.symbolic.N.name == "N"

import markovpu.cli._sweep, markovpu.cli._solve, markovpu.simulation

assert all(callable(getattr(mpu, name)) for name in ("compare", "sweep", "simulate"))
assert not hasattr(mpu, "solve")
"""


def test_subpackages_need_no_import_of_their_own_and_hide_no_function():
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT], capture_output=True, text=True, check=False
    )
    assert (done.returncode, done.stderr) == (0, "")
