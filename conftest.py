"""Set-up shared by the tests."""

import os
import re

# Test workers already fill the cores; BLAS threads on top of them only spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from hypothesis import settings

from markovpu.models import Model

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


def pytest_make_parametrize_id(val):
    # Every worker must find the same names, so a function's address is left out.
    return re.sub(r" at 0x\w+", "", repr(val))[:80] if isinstance(val, Model) else None
