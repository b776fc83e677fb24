"""``markovpu sfs``. A neutral Moran population has N mu / k sites with k derived copies."""

from pathlib import Path

import pytest

MORAN = "sfs -N 60 -M 1 -n 4"


def test_the_table_has_a_row_for_each_polymorphic_count(command):
    found = command(f"{MORAN} --mu 0.1 --format json")
    assert found.column("k") == [1, 2, 3]
    assert found.column("sites") == pytest.approx([6, 3, 2])


@pytest.mark.parametrize(
    ("flag", "shape", "values", "mask"),
    [
        ("", "5 unfolded", [0, 60, 30, 20, 0], "1 0 0 0 1"),
        ("--folded", "5 folded", [0, 80, 30, 0, 0], "1 0 0 1 1"),
    ],
)
def test_the_fs_format_has_the_shape_the_values_and_the_mask(command, flag, shape, values, mask):
    comment, *lines = command(f"{MORAN} {flag} --format fs").out.splitlines()
    assert comment.startswith("# markovpu") and (lines[0], lines[2]) == (shape, mask)
    assert [float(x) for x in lines[1].split()] == pytest.approx(values)


def test_a_history_is_sampled_at_its_end_or_at_a_given_step(command):
    Path("epochs.csv").write_text("N,M,steps\n60,1,5\n20,20,1\n")
    before = command("sfs --epochs epochs.csv -n 2 -t 3 --format json")
    assert before.column("sites") == pytest.approx([60])
    # Two newborns have different parents with chance 59/60, and each has one new mutation.
    assert command("sfs --epochs epochs.csv -n 2 --format json").column("sites") == pytest.approx(
        [61]
    )
    assert "n=21" in command("sfs --epochs epochs.csv -n 21", status=2).err


def test_one_site_gives_a_distribution(command):
    found = command("sfs -N 4 --rho 1 -n 2 -t 1 -i 2 --one-site --format json")
    assert found.column("probability") == pytest.approx([0.25, 0.5, 0.25])
    assert "add --one-site" in command(f"{MORAN} -i 2", status=2).err


@pytest.mark.filterwarnings("default")
@pytest.mark.parametrize("line", ["sfs --one-site -n 3", "spectrum --stationary --states 0"])
def test_a_long_run_that_is_never_reached_gets_one_line_of_warning(command, line):
    (warning,) = command(f"{line} -N 20000 --rho 1 -s -1 --h 0 -v 1e-6").err.splitlines()
    assert warning.startswith("markovpu: warning:")


def test_the_flags_of_a_demes_file_reach_the_history(command):
    pytest.importorskip("demes")
    growth = "{start_size: 1e6, end_time: 1e6}, {end_size: 1e7}"
    Path("d.yaml").write_text(
        "time_units: generations\n"
        f"demes: [{{name: a, epochs: [{{start_size: 9}}]}}, {{name: b, epochs: [{growth}]}}]\n"
        "migrations: [{source: b, dest: a, rate: 0.1}]"
    )
    for line in ("sfs -n 4 --format csv", "sweep"):
        assert "leaves out" in command(f"{line} --demes d.yaml --deme a --ignore-migration").err
    assert "1,000,000 sizes" in command("sfs -n 4 --demes d.yaml --deme b --max-seconds 2", 2).err


def test_a_size_in_a_table_of_epochs_is_not_misread(command):
    Path("epochs.csv").write_text("generations,N,s\n10,20.000,0.01\n")
    assert "may be 20000 or 20" in command("sfs --epochs epochs.csv -n 4", 2).err
