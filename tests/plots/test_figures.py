"""The ready-made figures show the paper's formulas, and the command saves them."""

import subprocess
import sys

import matplotlib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from markovpu import plots
from markovpu.cli import main


def checked(name):
    """Return the data of a figure, which must have labels and a legend."""
    figure, rows = plots.figure(name)
    panels = [ax for ax in figure.axes if ax.get_label() != "<colorbar>"]
    assert figure.legends or all(ax.get_legend() for ax in panels)
    assert panels[-1].get_xlabel() and panels[0].get_ylabel()
    assert panels[0].get_yscale() == {"4": "log", "error-map": "symlog"}.get(name, "linear")
    return pd.DataFrame(rows)


def kimura(data, spread):
    strength = 2 * data.N * data.s / spread
    return np.expm1(-strength * data.x) / np.expm1(-strength)


def moran(data):
    return (1 - (1 + data.s) ** -data.i) / (1 - (1 + data.s) ** -data.N)


def test_figure_2_has_the_papers_seven_curves_and_the_corrected_one(monkeypatch):
    monkeypatch.setattr("markovpu.plots._paper._RUNS", 1500)
    data = checked("2").query("s > 0")
    assert set(data.N) == {1000} and set(data.rho.dropna()) == {0.001, 0.25, 0.5, 0.75, 1}
    uniform = 2 - 2001 / 3000  # <rho^2>/<rho> = (2N + 1)/(3N)
    lifetimes = np.where(data.model == "FluctuatingLifetimes", 2 / (1 + 2.5 / 7.75), 2 - 1 / 2.5)
    spread = (2 - data.rho).fillna(
        pd.Series(lifetimes, data.index).mask(data.law == "uniform", uniform)
    )
    assert len(set(spread)) == 8
    assert_allclose(data.approximation, kimura(data, spread), rtol=1e-10)
    assert_allclose(data.query("M == 1").exact, moran(data.query("M == 1")), rtol=1e-11)
    assert (data.exact.isna() == (data.model == "FluctuatingLifetimes")).all()
    simulated = data.dropna(subset="simulated")
    assert set(simulated.model) == {"FluctuatingLifetimes"} and len(simulated) == 3
    assert (abs(simulated.simulated - simulated.approximation) < 4 * simulated.stderr).all()


def test_figure_3_is_in_generations_and_shows_the_papers_symmetry():
    data = checked("3")
    assert set(data.N) == {10**5} and set(data.unit) == {"generations"}
    times = data.pivot_table("approximation", ["s", "rho", "quantity"], "i")
    fixation, extinction = (times.xs(f"{x}_time", level=2) for x in ("fixation", "extinction"))
    assert len(fixation) == 15
    assert_allclose(fixation, extinction.iloc[:, ::-1], rtol=1e-9)
    # A birth-death chain takes as long to cross from end to end in either direction.
    up = data.query("M == 1 and quantity == 'fixation_time' and i == 1")
    down = data.query("M == 1 and quantity == 'extinction_time' and i == N - 1")
    assert len(up) == 3
    assert_allclose(up.exact, down.exact, rtol=1e-9)


def test_figure_4_falls_at_the_papers_rate():
    data = checked("4").query("generations in (2430, 3000)")
    distance = data.pivot_table("exact", "rho", "generations")
    rate = np.log(distance[2430] / distance[3000]) / 570
    assert_allclose(rate, (2 - np.array([0.001, 0.25, 0.5, 0.75, 1])) / 1000, rtol=0.01)


@pytest.mark.parametrize("name", ["S1", "S2"])
def test_figures_s1_and_s2_run_from_moran_to_wright_fisher(name):
    data = checked(name)
    assert set(data.N) == {100} and (data.rho.min(), data.rho.max()) == (0.01, 1)
    assert_allclose(data.approximation, kimura(data, 2 - data.rho), rtol=1e-10)
    assert_allclose(data.query("M == 1").exact, moran(data.query("M == 1")), rtol=1e-11)


def test_figure_s3_draws_kingmans_limit_except_for_moran():
    data = checked("S3")
    is_moran = data.index < 25
    assert_allclose(data.exact[is_moran], data.N[is_moran] - 1, rtol=1e-11)
    expected = np.where(is_moran, data.N - 1, 2 * (data.N - 1) / (2 - data.rho))
    assert_allclose(data.approximation, expected)


def test_figure_s4_is_the_effective_size_over_n():
    data = checked("S4")
    assert_allclose(data.exact, (data.N - 1) / (2 * data.N - data.M - 1), rtol=1e-10)
    assert_allclose(data.approximation, 1 / (2 - data.rho))


def test_the_error_map_grows_with_n_for_harmful_mutants_only(monkeypatch):
    monkeypatch.setattr(
        "markovpu.plots._figures._ones_and_threes", lambda *_: [10, 10**4]
    )  # few rows
    data = checked("error-map")
    errors = data.pivot_table("relative_error", "s", "N").abs()
    assert list(errors.columns) == [10**k for k in range(1, 10)] and errors.notna().all(axis=None)
    assert (errors.loc[0.01] < 0.01).all()
    assert errors.loc[-0.01, 10] < 0.01 and errors.loc[-0.01, 10**5] > 1


def test_the_overview_reaches_a_billion():
    last = checked("overview").query("N == 1e9 and s == 0")
    assert_allclose(last.exact, [2e9 / 1.5], rtol=1e-6)


def test_the_command_saves_three_files_and_replaces_them_only_on_request(tmp_path, capsys):
    folder, settings = tmp_path / "new" / "folder", dict(matplotlib.rcParams.copy())
    line = ["figures", "--out", str(folder), "--only", "s3", "--dpi", "50"]
    assert main(line) == 0
    png, pdf, csv = files = [folder / f"figure-S3.{kind}" for kind in ("png", "pdf", "csv")]
    assert capsys.readouterr().out.splitlines() == list(map(str, files))
    assert png.read_bytes().startswith(b"\x89PNG")
    assert pdf.read_bytes().startswith(b"%PDF") and b"/Type3" not in pdf.read_bytes()
    assert pd.read_csv(csv).exact[0] == pytest.approx(3)
    assert dict(matplotlib.rcParams.copy()) == settings

    csv.write_text("mine")
    assert main(line) == 2
    assert "add --overwrite" in capsys.readouterr().err and csv.read_text() == "mine"
    assert main([*line, "--overwrite"]) == 0
    assert csv.read_text().startswith("panel,")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--out", "new", "--only", "2,5"], "--only='5' is unknown; use '2' or"),
        (["--out", "new", "--dpi", "0"], "--dpi=0 is out of range"),
        (["--out", "file"], "--out file is a file"),
        (["--out", ""], "--out is empty"),
        ([], "--out"),
    ],
)
def test_the_command_refuses_bad_input_before_any_work(
    tmp_path, monkeypatch, capsys, words, message
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").touch()
    assert main(["figures", *words]) == 2
    assert message in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["file"]


def test_without_matplotlib_the_command_has_help_and_names_the_extra(tmp_path):
    code = (
        "import sys; sys.modules['matplotlib'] = None; from markovpu.cli import main; "
        "print(main(['figures', '--help']), main(['figures', '--out', 'new']))"
    )
    ended = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, cwd=tmp_path
    )
    assert ended.stdout.endswith("0 2\n")
    assert ended.stderr.endswith('run: pip install ".[plot]"\n') and ended.stderr.count("\n") == 1
