"""Ages count back from the present of a history."""

import pytest

from markovpu import Chain, History, PartialUpdate, WrightFisher, fit, read_counts

K, SIZES = [4, 9, 15], 20
#: Its time 0 is 30 generations ago.
DEME = """\
time_units: years
generation_time: 5
demes:
- name: a
  epochs:
  - {start_size: 40, end_time: 150}
  - {start_size: 25, end_time: 50}
  - {start_size: 8, end_time: %d}
"""


@pytest.fixture
def read(tmp_path):
    def read(column, times, **options):
        rows = "".join(f"{t},{k},{SIZES}\n" for t, k in zip(times, K, strict=True))
        (path := tmp_path / "counts.csv").write_text(f"{column},k,n\n{rows}")
        return read_counts(path, **options)

    return read


@pytest.fixture
def deme(tmp_path):
    pytest.importorskip("demes")

    def deme(end=0):
        (path := tmp_path / "deme.yaml").write_text(DEME % end)
        return History.from_demes(path)

    return deme


def height(row, epochs, t, **start):
    """Return the log-likelihood at the estimate, in a history that is written out by hand."""
    history = History([(PartialUpdate(N, M, s=row["s"]), steps) for N, M, steps in epochs])
    return pytest.approx(Chain(history).log_likelihood(t, K, SIZES, **start), abs=1e-5)


@pytest.mark.parametrize(
    "ages, epochs",
    [
        ([20, 12, 2], [(50, 50, 10), (16, 16, 10)]),
        ([45, 20, 0], [(80, 80, 15), (50, 50, 20), (16, 16, 10)]),
        ([8, 4, 0], [(16, 16, 1)]),
    ],
)
@pytest.mark.parametrize("start", [{}, {"i": 3}])
def test_each_sample_lies_at_its_own_age(read, deme, ages, epochs, start):
    for series in (
        read("years_ago", [5 * age for age in ages], years_per_generation=5),
        read("generations_ago", ages),
        read("generation", [-age for age in ages]),
    ):
        rows = fit(deme(), series, **start)
        t = [ages[0] - age for age in ages]
        assert rows[0]["log_likelihood"] == height(rows[0], epochs, t, **start)
        assert f"from step {30 - ages[0]} (N={epochs[0][0]}) to step {30 - ages[2]}" in str(rows)


def test_an_origin_and_forward_times_keep_their_meaning(read, deme):
    for series in read("generations_ago", [20, 12, 2], origin=21), read("gen", [1, 9, 19]):
        rows = fit(deme(), series)
        assert rows[0]["log_likelihood"] == height(rows[0], [(50, 50, 20)], [1, 9, 19])
        assert "generation 0 is time 0 of the history" in rows.notes[-1]


def test_a_deme_that_has_died_out_keeps_its_place_in_time(read, deme):
    (row,) = fit(deme(end=25), read("generations_ago", [20, 12, 6]))
    assert row["log_likelihood"] == height(row, [(50, 50, 10), (16, 16, 5)], [0, 8, 14])
    assert "ends 5 generations before" in str(fit(deme(25), read("gen_ago", [20, 12, 2])))


def test_ages_count_the_generations_of_each_epoch(read):
    history = History([(WrightFisher(40), 30), (PartialUpdate(20, 5), 24)])
    (row,) = fit(history, read("generations_ago", [10, 4, 0]))
    assert row["log_likelihood"] == height(row, [(40, 40, 4), (20, 5, 24)], [0, 12, 28])


def test_two_lengths_of_a_generation_get_a_note(read, deme):
    rows = fit(deme(), read("years_ago", [100, 60, 0], years_per_generation=10))
    assert "5 years in the Demes file and 10 for the samples" in rows.notes[-1]
