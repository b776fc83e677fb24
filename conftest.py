"""Set-up shared by the tests and the examples in docstrings."""

import os
import re

# Test workers already fill the cores; BLAS threads on top of them only spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import pytest
from hypothesis import settings

import markovpu
from markovpu.models import Model

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


def pytest_make_parametrize_id(val):
    # Every worker must find the same names, so a function's address is left out.
    return re.sub(r" at 0x\w+", "", repr(val))[:80] if isinstance(val, Model) else None


@pytest.fixture(autouse=True)
def _names_for_examples(doctest_namespace):
    doctest_namespace["np"] = np
    for name in markovpu.__all__:
        doctest_namespace[name] = getattr(markovpu, name)
