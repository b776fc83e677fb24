"""The driver and the refinement loop, on made-up methods."""

import numpy as np
import pytest

import markovpu as mpu
from markovpu._core.progress import check_time
from markovpu.numerics._budget import Budget
from markovpu.numerics._driver import Cost, Declined, Driver, Estimate, Method
from markovpu.numerics._refinement import refinements, two_grids

CASES = np.array([3, 4, 5])


def method(name, seconds, value=1.0, exact=lambda cases: cases > 0, memory=0, **options):
    def attempt(cases):
        if isinstance(value, Exception):
            raise value
        return Estimate(np.full(len(cases), value), np.where(exact(cases), 1e-12, 1.0))

    return Method(name, attempt, lambda: Cost(10, memory, seconds), 1e-9, **options)


def tried(driver):
    return [(attempt.method, attempt.answered) for attempt in driver.attempts]


def test_each_case_takes_the_cheapest_method_that_is_accurate_for_it():
    driver = Driver(Budget(100))
    methods = [
        method("slow", 2, 20.0),
        method("spare", 0, 30.0, last_resort=True),
        method("quick", 1, 10.0, lambda cases: cases % 2 == 1),
        method("large", 0.5, memory=101),
    ]
    assert driver.answer("the mean", methods, CASES).values.tolist() == [10, 20, 10]
    assert tried(driver) == [("large", False), ("quick", True), ("slow", True)]
    assert driver.error == 1e-12


def test_a_refusal_names_the_case_the_cause_and_the_limit():
    methods = [
        method("unfit", 0, Declined("not for this model")),
        method("rough", 1, exact=lambda cases: cases < 5, shortfall="grids differ"),
        method("long", 1e4),
    ]
    words = "the mean from i=5 .*: grids differ; and .*max_seconds=300"
    with pytest.raises(mpu.AccuracyError, match=words):
        Driver(Budget(100)).answer("the mean", methods, CASES)
    with pytest.raises(mpu.LimitError, match="max_seconds=300"):
        Driver(Budget(100)).answer("the mean", methods[::2], CASES)
    found = Driver(Budget(100)).answer_if_possible("the mean", methods, CASES)
    np.testing.assert_equal(found.values, [1, 1, np.nan])


def test_an_answer_beyond_the_float_range_ends_the_question():
    driver = Driver(Budget(100))
    with pytest.raises(mpu.RangeError, match="too long"):
        driver.answer("the mean", [method("bound", 0, mpu.RangeError("too long")), method("b", 1)])
    assert tried(driver) == [("bound", False)]


def test_work_is_stopped_at_the_time_limit(monkeypatch):
    clock = iter([0.0, 1.0, 3.0])
    monkeypatch.setattr("markovpu._core.progress.monotonic", lambda: next(clock))
    with Driver(Budget(100, 2)).question("the_call"):
        check_time()
        with pytest.raises(mpu.LimitError, match="the_call was stopped after max_seconds=2"):
            check_time()


@pytest.mark.parametrize(("factor", "levels"), [(1e-4, [0, 1, 2, 3, 4]), (0.9, [0, 1, 2])])
def test_grids_are_refined_until_two_agree_or_there_is_no_hope(factor, levels):
    built = []

    def on_grid(level, cases):
        built.append(level)
        return cases * (1 + factor**level)

    methods = refinements("graded", two_grids(on_grid), lambda k: Cost(k, 0, k), 1e-9, range(1, 6))
    found = Driver(Budget(100)).answer_if_possible("the mean", methods, CASES)
    assert built == levels
    np.testing.assert_allclose(found.values, CASES if factor < 0.1 else np.nan, rtol=1e-15)
