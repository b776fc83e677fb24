"""History, Cycle and Switching as models, and Demes files."""

import pickle

import numpy as np
import pytest
from scipy import stats

from markovpu import (
    Chain,
    Coalescent,
    Cycle,
    FluctuatingLifetimes,
    FluctuatingUpdate,
    History,
    Moran,
    Switching,
    WrightFisher,
)

SMALL, LARGE = Moran(10), WrightFisher(20)
EPOCHS = [(SMALL, 30), (LARGE, 2)]
SWITCH = [[0.9, 0.1], [0.3, 0.7]]


def test_a_history_starts_at_its_first_size_and_a_cycle_at_its_last():
    assert (History(EPOCHS).N, Cycle(EPOCHS).N, Switching([SMALL, LARGE], SWITCH).N) == (10, 20, 10)
    assert History(EPOCHS).duration == Cycle(EPOCHS).duration == 32


@pytest.mark.parametrize(
    "model",
    [History(EPOCHS), History([], ancestral=SMALL), Cycle(EPOCHS), Switching([SMALL] * 2, SWITCH)],
    ids=repr,
)
def test_repr_and_pickle_give_an_equal_model(model):
    for copy in (eval(repr(model)), pickle.loads(pickle.dumps(model))):
        assert (copy, hash(copy)) == (model, hash(model))
    assert model != History([(SMALL, 31), (LARGE, 2)])


def test_long_histories_have_a_short_repr_and_distinct_parameters():
    one, other = (
        History([(WrightFisher(10 + k), 1 + (k == odd)) for k in range(500)]) for odd in (100, 101)
    )
    assert len(repr(one)) < 200
    assert one._parameters() != other._parameters()


@pytest.mark.parametrize(
    ("build", "error", "words"),
    [
        (lambda: History([]), ValueError, "epochs is empty"),
        (lambda: Cycle([(SMALL, 3), (SMALL, 0)]), ValueError, r"epochs\[1\], steps=0"),
        (lambda: History([(SMALL, 2.5)]), ValueError, "steps=2.5 is not whole"),
        (lambda: History([SMALL]), TypeError, "is not a pair"),
        (lambda: History(SMALL), TypeError, "is not a list"),
        (lambda: History([(3, SMALL)]), TypeError, "not a model"),
        (lambda: History([(Cycle(EPOCHS), 3)]), TypeError, "is a Cycle"),
        (lambda: Cycle([(FluctuatingUpdate(9, "uniform"), 1), *EPOCHS]), ValueError, "its size"),
        (lambda: Cycle([(FluctuatingLifetimes(9, stats.randint(1, 4)), 1)]), ValueError, "Markov"),
        (lambda: Switching([], []), ValueError, "models is empty"),
        (lambda: Switching([SMALL], SWITCH), ValueError, "not a 1 by 1 matrix"),
        (lambda: Switching([SMALL] * 2, [[1, 0], [0.5, 0.6]]), ValueError, "row 1 .* sums to 1.1"),
        (lambda: Switching([SMALL] * 2, [[2, -1], [0, 1]]), ValueError, r"switch\[0\]\[0\]=2"),
        (lambda: Coalescent(History(EPOCHS)), ValueError, "History"),
        (lambda: Chain(Cycle(EPOCHS)).spectral_gap(), ValueError, "no answer for a Cycle"),
        (lambda: Chain(Cycle(EPOCHS)).fixation_time(15, start=[0, 33]), ValueError, "start=33"),
        (lambda: Chain(Switching([SMALL] * 2, SWITCH)).fixation_time(start=2), ValueError, "start"),
        (
            lambda: Chain(Switching([SMALL, LARGE], SWITCH)).heterozygosity(generations=2),
            ValueError,
            "differ in generation time",
        ),
    ],
)
def test_bad_input_is_named(build, error, words):
    with pytest.raises(error, match=words):
        build()


@pytest.mark.parametrize(("kind", "steps"), [(History, [0, 13, 31, 33]), (Cycle, [0, 13, 31, 39])])
def test_generations_are_counted_by_the_model_of_each_step(kind, steps):
    chain = Chain(kind(EPOCHS))
    found = chain.heterozygosity(generations=[0.04, 1.26, 3.6, 5.7], i=3)
    assert found.tolist() == pytest.approx(chain.heterozygosity(steps, 3).tolist(), rel=1e-13)


def test_a_frequency_is_rounded_at_the_size_of_each_start():
    found = Chain(History(EPOCHS)).fixation_probability(x=0.26, start=[0, 31])
    assert found == pytest.approx([3 / 10, 5 / 20], rel=1e-12)


GROWTH = """
time_units: years
generation_time: 2
demes:
- name: old
  epochs: [{start_size: 50, end_time: 20.8}, {start_size: 10.3, end_time: 8}]
- name: new
  ancestors: [old]
  epochs: [{start_size: 10, end_size: 160, end_time: 0 %s}]
"""
SISTER = "- {name: sister, ancestors: [old], epochs: [{start_size: 7}]}\n"


@pytest.fixture
def read(tmp_path):
    pytest.importorskip("demes")

    def history(text, *deme, **options):
        (tmp_path / "model.yaml").write_text(text)
        return History.from_demes(tmp_path / "model.yaml", *deme, **options)

    return history


def test_a_deme_follows_its_ancestors_with_the_size_at_the_end_of_each_generation(read):
    history = read(GROWTH % "", s=-0.1, h=0.2)
    assert history.ancestral == WrightFisher(100, s=-0.1, h=0.2)
    assert [(m.N, steps) for m, steps in history.epochs] == [
        (21, 6),
        *((20 * 2**k, 1) for k in (1, 2, 3, 4)),
    ]
    assert history.duration == 10


def test_rho_sets_the_number_replaced_and_the_steps_in_a_generation(read):
    history = read(GROWTH % ", size_function: linear", ploidy=1, rho=0.4)
    found = [(model.N, model.M, steps) for model, steps in history.epochs]
    assert found == [(10, 4, 15), (48, 19, 3), (85, 34, 2), (123, 49, 3), (160, 64, 2)]


def test_a_constant_deme_is_its_ancestral_model(read):
    history = read("time_units: generations\ndemes: [{name: a, epochs: [{start_size: 8}]}]")
    assert history.duration == 0
    assert np.isclose(Chain(history).fixation_probability(), 1 / 16)


@pytest.mark.parametrize(
    ("text", "deme", "words"),
    [
        (GROWTH % "" + SISTER, None, "several demes and none is named"),
        (GROWTH % "", "young", "deme='young' is not in the graph; give one of old, new"),
        (GROWTH % ", selfing_rate: 0.5", None, "selfing"),
        (GROWTH % ", cloning_rate: 0.5", None, "cloning"),
        (
            GROWTH % "" + SISTER + "migrations: [{demes: [new, sister], rate: 0.1}]",
            "new",
            "migration",
        ),
        (
            GROWTH % ""
            + SISTER
            + "pulses: [{sources: [sister], dest: new, time: 2, proportions: [0.1]}]",
            "new",
            "a pulse from sister to new",
        ),
        ("demes: [unclosed", None, r"^[^\n]*is not a valid Demes file[^\n]*$"),
    ],
)
def test_what_a_history_cannot_hold_is_refused_by_name(read, text, deme, words):
    with pytest.raises(ValueError, match=words):
        read(text, deme)


FLOWS = {
    "migration from sister to new": "migrations: [{source: sister, dest: new, rate: 0.1}]",
    "a pulse from sister": "pulses: [{sources: [sister], dest: new, time: 2, proportions: [0.1]}]",
}


@pytest.mark.parametrize("words", FLOWS)
def test_migrants_matter_only_where_they_arrive_and_can_be_left_out(read, words):
    isolated = GROWTH % "" + SISTER
    donor = read(isolated + FLOWS[words], "sister")
    assert (donor, donor.notes) == (read(isolated, "sister"), [])
    with pytest.raises(ValueError, match="ignore_migration=True"):
        read(isolated + FLOWS[words], "new")
    receiver = read(isolated + FLOWS[words], "new", ignore_migration=True)
    assert receiver == read(isolated, "new")
    assert f"leaves out {words}" in receiver.notes[0]


def test_an_epoch_that_rounds_away_gets_a_note(read):
    (note,) = read((GROWTH % "").replace("20.8", "8.4")).notes
    assert "deme old from 4.2 to 4 generations ago" in note


def test_a_demes_file_may_be_utf_16(read, tmp_path):
    (tmp_path / "wide.yaml").write_text(GROWTH % "", encoding="utf-16")
    assert History.from_demes(tmp_path / "wide.yaml") == read(GROWTH % "")


def test_millions_of_sizes_are_refused_before_any_is_built(read, monkeypatch):
    monkeypatch.setattr("markovpu.models._demes._epoch_sizes", None)
    growth = [f"{{end_size: {9 - k}e7, end_time: {k}e6}}" for k in (2, 1, 0)]
    epochs = ", ".join(["{start_size: 1e6, end_time: 3e6}", *growth])
    with pytest.raises(ValueError, match="changes its size 3,000,000 times"):
        read(f"time_units: generations\ndemes: [{{name: a, epochs: [{epochs}]}}]")
