"""A parameter sweep in the field's terms: frequencies, genotypes, histories and more questions."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import markovpu as mpu

FIXATION = "fixation_probability_exact"


def close(expected):
    return pytest.approx(expected, rel=1e-10, abs=0)


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_failed_rows_give_one_warning_whose_remedy_works():
    grid = {"N": 1000, "rho": np.linspace(0.1, 1, 8)}
    with pytest.warns(UserWarning, match="6 of 8 cases lack.*round_M=True") as caught:
        mpu.sweep(**grid)
    assert [warning.filename for warning in caught] == [__file__]
    rows = mpu.sweep(**grid, round_M=True)
    assert rows["M"].tolist() == [100, 229, 357, 486, 614, 743, 871, 1000]
    assert (rows["rho"] == rows["M"] / 1000).all()
    assert (rows["rho_requested"] == grid["rho"]).all()


def test_a_column_is_an_array_with_nan_for_what_is_missing():
    with pytest.warns(UserWarning, match="1 of 2 cases"):
        rows = mpu.sweep(N=[4, 5], rho=0.5)
    assert rows[FIXATION] == pytest.approx([0.25, math.nan], nan_ok=True)
    assert (rows["status"] == "ok").tolist() == [True, False]
    frame = rows.to_pandas()
    assert (list(frame), frame[FIXATION].dtype) == (rows.columns, float)
    assert frame.attrs["notes"] == rows.notes
    with pytest.raises(KeyError, match="no column 'fixation'; use one of model, N"):
        rows["fixation"]


def test_a_frequency_is_rounded_to_a_count_for_each_size():
    rows = mpu.sweep(N=[10, 100], M=1, x=0.07)
    assert (rows["i"].tolist(), rows[FIXATION]) == ([1, 7], close([0.1, 0.07]))


@pytest.mark.parametrize("w", [(2, 3, 1), "2,3,1", [(2, 3, 1)], np.array([[2, 3, 1]])])
def test_three_genotype_fitnesses_are_one_value(w):
    # At a frequency of 1/2 the mean fitnesses of the two alleles are 2 and 5/2.
    (row,) = mpu.sweep(N=2, M=1, w=w)
    assert (row["w"], row["s"], row[FIXATION]) == ("2.0,3.0,1.0", None, close(4 / 9))


def test_more_questions_add_columns_that_resume():
    # Each step ends the run with probability 1/2, whatever the outcome.
    options = {"N": 2, "M": 1, "also": ["fixation_time_quantile:0.9", "absorption_time_std"]}
    (row,) = rows = mpu.sweep(**options, out="out.csv")
    assert row["fixation_time_quantile_0.9_exact"] == 4
    assert row["absorption_time_std_exact"] == close(math.sqrt(2))
    assert mpu.sweep(**options, out="out.csv", resume=True) == rows


def test_the_output_with_x_and_w_serves_as_a_table_of_parameters():
    rows = mpu.sweep(N=10, M=1, w=(1, 1.1, 1), x=0.3, out="out.csv")
    assert mpu.sweep("out.csv")[FIXATION] == rows[FIXATION]


def test_a_column_x_or_w_is_a_parameter_only_if_its_cells_can_be():
    Path("cases.csv").write_text("N;M;x;w\n10;1;0,3;1:1:1\n")
    (row,) = mpu.sweep("cases.csv")
    assert (row["x"], row["w"], row[FIXATION]) == (0.3, "1.0,1.0,1.0", close(0.3))
    Path("cases.csv").write_text("N,M,s,x,w,start,demes\n10,1,0.0,12.5,3,May,4\n")
    (row,) = rows = mpu.sweep("cases.csv")
    assert [row[name] for name in ("x", "w", "start", "demes", "i")] == ["12.5", "3", "May", "4", 1]
    assert "x is only carried as text" in rows.notes[1]


def test_a_stored_sweep_that_carried_a_column_x_resumes_as_it_began():
    Path("cases.csv").write_text("x,N,M,s\n0.5,10,1,0\n")
    mpu.sweep("cases.csv", i=1, out="out.csv")
    (row,) = mpu.sweep("cases.csv", out="out.csv", resume=True)
    assert (row["x"], row[FIXATION]) == ("0.5", close(0.1))


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="it came with SciPy 1.16")
def test_scipys_newer_distributions_are_told_apart_in_their_cells():
    laws = [stats.Binomial(n=4, p=0.5), stats.make_distribution(stats.randint)(low=1, high=3)]
    rows = mpu.sweep(N=4, law=laws, out="out.csv")
    assert rows["law"][0] == "binom(loc=0, n=4.0, p=0.5)"
    assert rows["law"][1].endswith("(high=3.0, low=1.0)")
    assert mpu.sweep(N=4, law=laws, out="out.csv", resume=True) == rows


@pytest.mark.parametrize(
    "grid",
    [{"N": range(10**9)}, {"N": 9, "i": range(10**20)}, {"N": "2:1000000", "s": "lin:0:1:1000000"}],
)
def test_a_huge_grid_is_counted_before_it_is_expanded(grid, monkeypatch):
    monkeypatch.setattr("markovpu._sweep.grid._expand", None)
    with pytest.raises(mpu.LimitError, match="split it"):
        mpu.sweep(M=1, **grid)


def test_neutral_fixation_is_the_frequency_at_each_start_of_a_file_of_epochs():
    Path("epochs.csv").write_text("steps,N\n3,10\n2,4\n1,20\n")
    rows = mpu.sweep(epochs="epochs.csv", cycle=[False, True], start=[0, 4], out="out.csv")
    assert rows["model"].tolist() == ["History", "History", "Cycle", "Cycle"]
    assert rows[FIXATION] == close([1 / 10, 1 / 4, 1 / 20, 1 / 4])
    assert "harmonic mean" in rows["message"][0]
    assert mpu.sweep("out.csv")[FIXATION].tolist() == rows[FIXATION].tolist()


def test_rows_from_a_file_of_epochs_that_has_since_changed_are_not_kept():
    Path("epochs.csv").write_text("steps,N\n3,10\n2,4\n")
    mpu.sweep(epochs="epochs.csv", out="out.csv")
    Path("epochs.csv").write_text("steps,N\n3,10\n2,5\n")
    with pytest.raises(ValueError, match="is not a case of this sweep"):
        mpu.sweep(epochs="epochs.csv", out="out.csv", resume=True)


def test_histories_that_are_already_built_are_told_apart_in_their_cells():
    models = [mpu.History([(mpu.Moran(4), 2), (mpu.Moran(N), 1)]) for N in (5, 8)]
    rows = mpu.sweep(models, start=3, out="out.csv")
    assert rows[FIXATION] == close([1 / 5, 1 / 8])
    assert mpu.sweep(models, start=3, out="out.csv", resume=True) == rows
