"""The commands in the field's terms: frequencies, generations, conditioning and histories."""

import math
from pathlib import Path

import numpy as np
import pytest

import markovpu as mpu

JSON = "--format json"
DEMES = """\
time_units: generations
demes:
  - name: island
    epochs: [{start_size: 10, end_time: 4}, {start_size: 3, end_time: 0}]
  - name: mainland
    epochs: [{start_size: 25}]
"""


def close(expected):
    return pytest.approx(expected, rel=1e-10, abs=0)


def fixation(result):
    rows = result.json["results"]
    return [row["exact"] for row in rows if row["quantity"] == "fixation_probability"]


def test_a_starting_frequency_is_rounded_to_a_count(command):
    result = command(f"solve -N 20 -M 5 -x 0.26,0.5 {JSON}")
    assert (result.column("x")[::4], result.column("i")[::4]) == ([0.26, 0.5], [5, 10])
    assert fixation(result) == close([0.25, 0.5])
    assert command(f"simulate -N 20 -M 5 -x 1 --runs 5 {JSON}").json["fixed"] == 5


def test_genotype_fitnesses_and_lethals_name_a_model(command):
    result = command(f"solve -N 2 -M 1 -w 2,3,1 {JSON}")
    assert (fixation(result), "s" in result.json["parameters"]) == (close([4 / 9]), False)
    # The two alleles then have the mean fitnesses 1/2 and 1.
    assert fixation(command(f"solve -N 2 -M 1 -s -1 --h 0 {JSON}")) == close([1 / 3])
    rows = command("sweep -N 2 -M 1 -w 2,3,1 1,1,1").csv
    assert [float(row["fixation_probability_exact"]) for row in rows] == close([4 / 9, 1 / 2])


def test_quantiles_targets_and_ages_add_rows(command):
    # Each step ends the run with probability 1/2.
    line = f"solve -N 2 -M 1 --quantiles 0.6,0.9 --target 2 --observed 1 {JSON}"
    exact = command(line).quantities()
    assert [exact[f"absorption_time_quantile_{q}"] for q in (0.6, 0.9)] == [2, 4]
    assert [exact["hitting_probability_2"], exact["hitting_time_2"]] == close([0.5, 2])
    assert [exact["allele_age_1"], exact["allele_age_std_1"]] == close([1, math.sqrt(2)])


def test_the_substitution_time_has_a_standard_deviation(command):
    result = command(f"solve -N 2 -M 1 -v 1 --also substitution_time_std {JSON}")
    assert result.quantities()["substitution_time_std"] == close(math.sqrt(2))


def test_the_sojourn_times_of_moran_are_n_over_the_count_and_even_given_fixation(command):
    line = f"solve -N 6 -M 1 --sojourn-times --states 1,3 {JSON}"
    assert command(line).column("time") == close([6, 2])
    assert command(f"{line} --given fixation --unit generations").column("time") == close([1, 1])


def test_a_time_beyond_the_float_range_is_shown_as_such_beside_the_probability(command):
    result = command("solve -N 4000 -M 1 -w 1,3,1 -x 0.5", status=1)
    rows = {line.split()[0]: line for line in result.out.splitlines() if line}
    assert rows["fixation_probability"].split()[3] == "0.5"
    assert "beyond float range" in rows["absorption_time"]


def test_explain_names_the_methods_in_every_format_and_before_a_refusal(command):
    line = "solve -N 1e6 -M 1000 --explain"
    assert "graded" in command(line).out.partition("methods tried:")[2]
    assert command(f"{line} {JSON}").json["explain"][0]["question"] == "fixation_probability"
    as_csv = command(f"{line} --format csv")
    assert (len(as_csv.csv), as_csv.err.splitlines()[0]) == (4, "methods tried:")
    refused = command("solve -N 1e9 --rho 1 --method direct --explain", status=2)
    assert "direct" in refused.err.partition("markovpu: error")[0]


def test_max_seconds_limits_the_chain(command):
    line = "solve -N 3000 --rho 1 --method direct --max-seconds 1e-6"
    assert "max_seconds" in command(line, status=2).err


def test_spectrum_says_what_the_two_sizes_are_where_they_differ(command):
    notes = command(f"spectrum -N 100 -M 25 -s 0.1 {JSON}").json["notes"]
    assert "variance effective size measures genetic drift alone" in notes[-1]


def test_states_picks_entries_of_a_distribution(command):
    result = command(f"spectrum -N 4 -M 1 -u 0.25 -v 0.75 --stationary --states 4,0 {JSON}")
    assert result.column("probability") == close([81 / 256, 1 / 256])
    result = command(f"evolve -N 3 --rho 1 -t 0,1 --distribution --states 3 {JSON}")
    assert result.column("probability") == close([0, 1 / 27])


def test_evolve_takes_generations_and_gives_the_mean_frequency(command):
    result = command(f"evolve -N 20 -M 5 -x 0.2 --generations lin:0:1.3:2 {JSON}")
    assert (result.column("t"), result.column("mean_frequency")) == ([0, 5], close([0.2, 0.2]))


def test_evolve_given_fixation_follows_the_runs_that_fix(command):
    result = command(f"evolve -N 2 -M 1 -t 0:3 --given fixation {JSON}")
    assert result.column("mean_frequency") == close([1 - 0.5 ** (t + 1) for t in range(4)])


def test_evolve_starts_from_a_distribution_that_is_listed_or_in_a_file(command):
    Path("start.csv").write_text("Mutants;Probability\n1;0,75\n3;0,25\n")
    for initial in "1:0.75,3:1/4", "start.csv":
        line = f"evolve -N 4 --rho 1 --initial {initial} {JSON}"
        assert command(f"{line} -t 7").column("mean_frequency") == close([0.375])
        # The two counts are equally likely among the runs that fix.
        assert command(f"{line} -t 0 --given fixation").column("mean_frequency") == close([0.5])
        result = command(f"{line} -t 1 --distribution --states 4")
        assert result.column("probability") == close([(0.75 + 0.25 * 81) / 256])


def test_simulate_given_fixation_gives_the_time_of_the_runs_that_fix(command):
    result = command(f"simulate -N 10 -M 1 --given fixation --runs 400 --seed 1 {JSON}")
    (row,) = result.json["results"]
    assert (row["quantity"], row["samples"]) == ("fixation_time", 400)
    assert abs(row["value"] - 90) < 4 * row["stderr"] < 15


def test_a_file_of_epochs_names_a_history_or_a_cycle(command):
    Path("epochs.csv").write_text("Generations;N;s;site\n1,5;8;0,1;a\n1;4;-0,2;b\n")
    epochs = [(mpu.PartialUpdate(8, 4, s=0.1), 3), (mpu.PartialUpdate(4, 2, s=-0.2), 2)]
    for flag, kind in ("", mpu.History), ("--cycle", mpu.Cycle):
        result = command(f"solve --epochs epochs.csv --rho 0.5 {flag} -x 0.25 --start 0,4 {JSON}")
        expected = mpu.Chain(kind(epochs)).fixation_probability(x=0.25, start=[0, 4])
        assert fixation(result) == close(expected)
        assert "these columns are not read: site" in result.json["notes"][0]
        assert "harmonic mean" in result.json["notes"][-1]


def test_a_demes_file_names_a_history_in_every_command(command):
    Path("demes.yaml").write_text(DEMES)
    flags = f"--demes demes.yaml --deme island {JSON}"
    assert fixation(command(f"solve {flags} --start 0,1")) == close([1 / 20, 1 / 6])
    result = command(f"sweep {flags} --ploidy 1,2 --start 2")
    assert result.column("fixation_probability_exact") == close([1 / 3, 1 / 6])
    result = command(f"evolve {flags} -i 3 --start 1 --generations 0,2")
    assert result.column("heterozygosity") == close(0.6 * (5 / 6) ** np.array([0, 2]))
    assert command(f"simulate {flags} -i 6 --start 1 --runs 3").json["fixed"] == 3


@pytest.mark.parametrize(
    ("line", "table", "cause"),
    [
        ("solve -N 9 -M 1 -s 0.01,0.02", "", "solve several models with: markovpu sweep"),
        ("solve -N log:1:9:3 -M 1", "", "markovpu sweep"),
        ("solve -N 9 -M 1 -i 0.05", "", "give -x 0.05"),
        ("evolve -N 9 -M 1 -i 0.05", "", "give -x 0.05"),
        ("solve -N 9 -M 1 -x 5", "", "x=5 is out of range"),
        ("solve -N 9 -M 1 -i 1 -x 0.5", "", "not allowed with"),
        ("solve -N 9 -M 1 -w 1,2", "", "not three numbers"),
        ("solve -N 9 -M 1 --quantiles 95", "", "q=95 is out of range"),
        ("solve -N 9 -M 1 --also hitting_time", "", "write it as hitting_time:100"),
        ("solve -N 9 -M 1 --target 10", "", "=10 is out of range"),
        ("solve -N 9 -M 1 --given fixation", "", "apply to --sojourn-times"),
        ("solve -N 1e6 -M 1 -i 1:1e6", "", "4000000 rows"),
        ("solve -N 1e6 -M 1 --target 1:1e5", "", "--target has 100000 values"),
        ("solve -N 9 -M 1 --cycle", "", "cycle applies to a file of epochs"),
        ("sweep -N 9 -M 1 --deme a", "", "deme applies to a file of demes"),
        ("evolve -N 9 -M 1 --states 1", "", "add --distribution"),
        ("evolve -N 9 -M 1 --initial 1:0.5", "", "sums to 0.5"),
        ("evolve -N 9 -M 1 --given fixation --curves convergence", "", "takes no --given"),
        ("solve --epochs f", "N\n4\n", "f: no column gives the length"),
        ("solve --epochs f", "steps,N\n", "f: it has no rows"),
        ("solve --epochs f", "steps,N\n1,4\n0,4\n", "f: row 3: steps=0 is out of range"),
        ("sweep --epochs f", "steps,N\n1,#N/A\n", "f: row 2, column 2 (N)"),
        ("solve --epochs f -N 5", "steps,N\n1,4\n", "N is given both in f and beside it"),
        ("sweep --epochs f --out f --overwrite", "steps,N\n1,4\n", "is the file of epochs"),
        ("spectrum --epochs f", "steps,N\n1,4\n1,5\n", "has no answer for a History"),
        ("solve --demes f", DEMES, "several demes and none is named"),
        ("solve --demes f -N 5", DEMES, "takes no N"),
        ("sweep --demes f", "demes: [", "not a valid Demes file"),
    ],
    ids=lambda text: text[:40],
)
def test_bad_input_gets_one_line_that_names_the_cause(command, line, table, cause):
    Path("f").write_text(table)
    result = command(line, status=2)
    (message,) = result.err.splitlines()
    assert (cause in message, result.out) == (True, ""), message
