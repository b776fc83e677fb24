"""What was written or stored with an earlier release keeps working."""

import importlib
import inspect
import json
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import markovpu as mpu

SAMPLES = Path(__file__).parent / "format_1"
SIGNATURES = json.loads((SAMPLES / "signatures.json").read_text())
MODEL = mpu.PartialUpdate(20, 5, s=0.1)


def unpickled(name):
    return pickle.loads((SAMPLES / f"{name}.pickle").read_bytes())


@pytest.mark.parametrize("module", SIGNATURES)
def test_every_released_name_takes_its_arguments_with_their_defaults(module):
    for name, released in SIGNATURES[module].items():
        found = importlib.import_module(module)
        for part in name.split("."):
            found = getattr(found, part)
        if released is None:
            continue
        now = inspect.signature(found).parameters
        for place, (argument, kind, default) in enumerate(released):
            if kind.startswith("VAR"):
                assert kind in [parameter.kind.name for parameter in now.values()], name
                continue
            assert argument in now, (name, argument)
            assert kind == "KEYWORD_ONLY" or list(now)[place] == argument, (name, argument)
            assert default in (None, repr(now[argument].default)), (name, argument)


def test_pickled_models_equal_the_models_that_they_were():
    assert unpickled("plain")["models"] == [
        MODEL,
        mpu.WrightFisher(12, s=0.1, h=0.2, u=0.01, v=0.02),
        mpu.Moran(9, fitness=mpu.payoff_fitness(9, [[1, 2], [3, 4]], 0.1)),
        mpu.FluctuatingUpdate(9, {1: 0.5, 3: 0.5}),
        mpu.FluctuatingUpdate(9, "uniform"),
        mpu.FluctuatingUpdate(9, stats.binom(9, 0.3)),
        mpu.FluctuatingLifetimes(9, {1: 0.5, 3: 0.5}),
        mpu.FluctuatingLifetimes(9, stats.geom(0.3)),
        mpu.LifetimeSelection(9, 0.3),
    ]


def test_pickled_solvers_and_records_answer_as_new_ones_do():
    stored = unpickled("plain")
    assert stored["chain"].fixation_time() == mpu.Chain(MODEL, method="direct").fixation_time()
    assert stored["diffusion"].fixation_time() == mpu.Diffusion(MODEL).fixation_time()
    assert stored["precise"].fixation_time() == mpu.PreciseChain(MODEL, digits=20).fixation_time()
    assert "9e-901" in str(stored["records"])
    assert isinstance(stored["error"], mpu.AccuracyError)


@pytest.mark.skipif(np.__version__ < "2", reason="NumPy 1 cannot read the arrays of NumPy 2")
def test_pickles_that_hold_arrays_still_answer():
    stored = unpickled("with_arrays")
    assert mpu.Chain(stored["custom"]).fixation_probability() == pytest.approx(0.6)
    assert stored["coalescent"].tmrca(2) == pytest.approx(81 / 2)
    assert stored["simulation"].fixation_probability().value == stored["simulation"].fixed / 10
    assert float(stored["precise"].fixation_probability(2)) == pytest.approx(0.8)


def test_a_pickle_loads_before_markovpu_is_imported():
    program = "import pickle, sys; pickle.load(sys.stdin.buffer)"
    for module, name in [("models._laws", "ListedLaw"), ("_records", "Records")]:
        stored = f"cmarkovpu.{module}\n{name}\n.".encode()
        assert subprocess.run([sys.executable, "-c", program], input=stored).returncode == 0
