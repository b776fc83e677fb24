"""Outcomes and samples that a lethal rules out, and long runs that no population lives to see."""

import math
import re
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import markovpu as mpu
from markovpu import Chain, Cycle, History, Moran, PartialUpdate
from markovpu import WrightFisher as WF
from tests.chain.changing_twin import Twin

FORCES = [{}, {"s": -1}, {"s": -1, "h": 0}, {"s": -1, "h": 1}, {"s": -1, "v": 0.1}, {"u": 0.1}]
EPOCHS = st.tuples(st.integers(2, 9), st.integers(1, 9), st.sampled_from(FORCES), st.integers(1, 3))


@settings(max_examples=150)
@given(st.lists(EPOCHS, min_size=1, max_size=3), st.sampled_from([History, Cycle]), st.data())
def test_what_is_called_impossible_has_no_chance_in_the_dense_matrix(epochs, kind, data):
    model = kind([(PartialUpdate(N, min(M, N), **own), steps) for N, M, own, steps in epochs])
    twin, chain = Twin(model), Chain(model)
    stopped = np.linalg.matrix_power(twin.stopped, 2**14)[: model.N + 1]
    for name, end in (("fixation", twin.sizes), ("extinction", 0)):
        expected = stopped[:, twin.counts == end].sum(axis=1)
        logs = getattr(chain, f"log_{name}_probability")(np.arange(model.N + 1))
        assert np.exp(logs) == pytest.approx(expected, abs=1e-9)
    i, t = data.draw(st.integers(0, model.N)), data.draw(st.integers(1, 8))
    masses = np.linalg.matrix_power(twin.free, t)[i]
    size = int(twin.sizes[masses.argmax()])
    expected = np.bincount(twin.counts, masses)[: size + 1]
    census = chain.log_likelihood([t], np.arange(size + 1)[:, None], size, i=i, replace=False)
    assert np.exp(census) == pytest.approx(expected, rel=1e-7, abs=1e-14)


@pytest.mark.parametrize("N", [50, 5000, 10**9])
@pytest.mark.parametrize("kind", [History, Cycle])
def test_a_lethal_that_cannot_fix_has_the_chance_zero(N, kind):
    chain = Chain(kind([(WF(N, s=-1), 5), (WF(N // 2), 5)]))
    assert (chain.fixation_probability(), chain.log_fixation_probability()) == (0, -math.inf)
    assert (chain.log_extinction_probability(), chain.fixation_cdf(100)) == (0, 0)
    assert math.isnan(chain.fixation_time())
    assert chain.log_likelihood([0, 8], [3, 2], 10) == -math.inf
    assert chain.log_likelihood([0, 10**6], [3, 2], 10) == -math.inf


def test_a_few_moran_steps_cannot_carry_a_mutant_past_its_lethal_epoch():
    chain = Chain(History([(Moran(10**6), 5), (Moran(10**6, s=-1), 1)]))
    assert chain.log_fixation_probability([1, 10**6 - 6]).tolist() == [-math.inf] * 2
    assert chain.log_likelihood([9], [7], 7, i=1, replace=False) == -math.inf


def test_a_mutant_can_fix_before_it_turns_lethal():
    chain = Chain(History([(WF(1000), 1), (WF(500, s=-1), 5)]))
    assert chain.log_fixation_probability(900) == pytest.approx(1000 * math.log(0.9), rel=1e-10)


def test_a_lethal_under_a_random_number_of_deaths_cannot_gain_copies():
    chain = Chain(mpu.FluctuatingUpdate(40, {1: 0.5, 9: 0.5}, s=-1))
    assert chain.log_likelihood([3], [6], 8, i=5, replace=False) == -math.inf


def test_the_log_of_a_nearly_certain_outcome_keeps_its_digits_in_a_cycle():
    cycle = Cycle([(WF(3000, s=-0.007), 200), (WF(1500, s=-0.007), 200)])
    assert Chain(cycle).log_extinction_probability() == pytest.approx(-1.2294507e-14, 1e-7, abs=0)


def warned(question):
    with warnings.catch_warnings(record=True) as found:
        warnings.simplefilter("always")
        question()
    assert all(each.filename == __file__ for each in found)
    return [str(each.message) for each in found]


def test_a_lethal_that_is_fixed_in_the_end_gets_one_warning_with_a_remedy_that_works():
    chain = Chain(WF(20000, s=-1, h=0, v=1e-6))
    (message,) = warned(lambda: [chain.stationary_distribution(), chain.sample_distribution(3)])
    assert chain.stationary_distribution(states=20000) == 1
    # No run fixes sooner than by one step in which every newborn is a mutant.
    assert 1000 < int(re.search(r"over 1e\+(\d+) generations", message)[1]) < 20000 * math.log10(2)
    mended = Chain(WF(20000, s=-1, h=0, v=1e-6, u=float(message.rpartition("u=")[2])))
    mean = mended.stationary_distribution() @ np.linspace(0, 1, 20001)
    assert mean == pytest.approx(1e-6 * math.sqrt(math.pi * 20000), rel=0.15)  # Nei 1968


@pytest.mark.parametrize("s, rates, remedy", [(-0.2, {"v": 1e-6}, "u="), (0.25, {"u": 1e-6}, "v=")])
def test_the_time_in_the_warning_is_the_wait_for_a_substitution(s, rates, remedy):
    (message,) = warned(lambda: Chain(Moran(300, s=s, **rates)).stationary_distribution())
    wait = (1.25**300 - 1) / 0.25 / (300 * 1e-6)
    assert float(re.search(r"about (\S+) generations", message)[1]) == pytest.approx(wait, rel=0.4)
    assert message.endswith(f"{remedy}1e-06")


def test_other_long_waits_are_warned_of_without_that_remedy():
    balanced, bistable = WF(2000, w=(1, 1.1, 1)), WF(2000, w=(1, 0.9, 1), u=1e-6, v=1e-6)
    lethal = History([(WF(500), 9)], ancestral=WF(900, s=-1, h=0, v=1e-6))
    (back_mutation,) = warned(lambda: Chain(lethal).sample_distribution(4))
    assert "u=1e-06" in back_mutation
    for question in (
        lambda: Chain(balanced).sample_distribution(4, x=0.5),
        lambda: Chain(balanced).frequency_spectrum(4),
        lambda: Chain(bistable).stationary_distribution(),
    ):
        (message,) = warned(question)
        assert "u=" not in message


@pytest.mark.parametrize(
    "model",
    [WF(10**9, u=1e-15, v=1e-15), WF(1000, s=0.1, v=1e-9), WF(10**6, s=-0.1, u=1e-9, v=1e-6)],
)
def test_an_ordinary_long_run_gets_no_warning(model):
    assert warned(lambda: Chain(model).stationary_distribution(states=0)) == []
