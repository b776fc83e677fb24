"""``markovpu spectrum``, ``evolve`` and ``coalescent``, against the neutral closed forms."""

import math

import pytest

N, M = 20, 5
NEUTRAL = f"-N {N} -M {M} --format json"


def neutral_gap(N, M):
    return M * (2 * N - M - 1) / (N**2 * (N - 1))


def close(expected, rel=1e-10):
    return pytest.approx(expected, rel=rel, abs=0)


@pytest.mark.parametrize(("N", "M"), [(20, 5), (10**9, 1)])
def test_spectrum_gives_the_neutral_gap_and_what_follows_from_it(command, N, M):
    result = command(f"spectrum -N {N} -M {M} --unit generations --format json")
    exact, gap = result.quantities(), neutral_gap(N, M)
    assert exact["spectral_gap"] == close(gap)
    assert exact["leading_eigenvalue"] == close(1 - gap)
    assert exact["relaxation_time"] == close(M / N / gap)
    assert exact["eigenvalue_effective_size"] == close(M / N / gap)
    assert result.quantities("diffusion")["variance_effective_size"] == close(N / (2 - M / N))


def test_spectrum_lists_the_eigenvalues_of_wright_fisher(command):
    exact = command("spectrum -N 10 --rho 1 -k 4 --format json").quantities()
    assert [exact[f"eigenvalue_{k}"] for k in (1, 2, 3, 4)] == close([1, 1, 0.9, 0.72])


def test_spectrum_under_selection_succeeds_without_the_diffusion(command):
    result = command("spectrum -N 2 -M 1 -s 0.5 --format json")
    assert result.quantities()["spectral_gap"] == close(0.5)
    assert result.quantities("diffusion")["spectral_gap"] is None
    assert result.quantities("diffusion")["eigenvalue_effective_size"] is None


def test_the_quasi_stationary_distribution_of_moran_is_uniform_inside(command):
    result = command("spectrum -N 5 -M 1 --quasi-stationary --format json")
    masses = dict(zip(result.column("mutants"), result.column("probability"), strict=True))
    assert {j: p for j, p in masses.items() if p} == close(dict.fromkeys([1, 2, 3, 4], 0.25))


def test_the_stationary_distribution_of_newborns_that_ignore_their_parents_is_binomial(command):
    result = command("spectrum -N 4 -M 1 -u 0.25 -v 0.75 --stationary --format json")
    assert result.column("mutants") == [0, 1, 2, 3, 4]
    assert result.column("probability") == close([math.comb(4, j) * 3**j / 256 for j in range(5)])


def test_evolve_gives_the_neutral_decay_at_unsorted_times(command):
    result = command(f"evolve {NEUTRAL} -i 4 -t 100,0,7")
    start = 4 * (N - 4) / math.comb(N, 2)
    assert result.column("t") == [100, 0, 7]
    expected = [start * (1 - neutral_gap(N, M)) ** t for t in (100, 0, 7)]
    assert result.column("heterozygosity") == close(expected)


def test_evolve_runs_to_the_steady_state_by_default(command):
    first, *_, last = command(f"evolve {NEUTRAL} -i 4").json["results"]
    assert (first["t"], first["fixation_cdf"]) == (0, 0)
    assert [last["fixation_cdf"], last["extinction_cdf"]] == close([0.2, 0.8], rel=1e-6)


def test_evolve_turns_generations_into_whole_steps(command):
    result = command(f"evolve {NEUTRAL} -t 0.3,10 --unit generations --curves fixation-cdf")
    assert (result.column("t"), result.column("generations")) == ([1, 40], [0.25, 10])
    assert list(result.json["results"][0]) == ["t", "generations", "fixation_cdf"]


def test_evolve_keeps_a_time_beyond_64_bit_integers(command):
    result = command(f"evolve {NEUTRAL} -t 1e19")
    assert result.column("t") == [10**19]
    assert result.column("fixation_cdf") == close([1 / N])


def test_evolve_prints_the_binomial_distribution_of_one_wright_fisher_step(command):
    result = command("evolve -N 3 --rho 1 -t 0,1 --distribution --format json")
    assert result.column("mutants") == [1, 0, 1, 2, 3]
    assert result.column("probability") == close([1, 8 / 27, 12 / 27, 6 / 27, 1 / 27])


def test_evolve_at_a_billion_says_what_its_error_counts_against(command):
    result = command("evolve -N 1e9 --rho 1 -i 5e8 -t 1e9 --curves heterozygosity --format json")
    assert result.column("heterozygosity") == close([0.5 * math.exp(-1) * (1 + 5e-10)], rel=1e-9)
    assert "largest value" in result.json["notes"][0]


@pytest.mark.parametrize("line", ["spectrum -k 3", "evolve -t 10", "evolve -t 10 --distribution"])
def test_the_method_of_first_passage_does_not_label_other_answers(command, line):
    printed = command(f"{line} {NEUTRAL} --method graded").json
    assert "method" not in printed
    assert 0 < printed["error_estimate"] < 1e-10


def test_coalescent_gives_the_moran_time_of_all_beside_kingman(command):
    result = command("coalescent -N 40 -M 1 --unit generations --format json")
    assert result.quantities()["tmrca"] == close(39)
    assert result.quantities("kingman")["tmrca"] == close(2 * 39 / (2 - 1 / 40))


def test_a_pair_merges_in_a_geometric_time(command):
    gap, exact = neutral_gap(N, M), command(f"coalescent {NEUTRAL} -n 2").quantities()
    assert [exact["tmrca"], exact["tmrca_std"]] == close([1 / gap, math.sqrt(1 - gap) / gap])
    masses = command(f"coalescent {NEUTRAL} -n 2 -t 10").column("probability")
    assert masses == close([1 - (1 - gap) ** 10, (1 - gap) ** 10])


def test_in_kingmans_limit_a_pair_merges_in_an_exponential_time(command):
    rate = 0.25 * 1.75 / N
    limit = command(f"coalescent {NEUTRAL} -n 2").quantities("kingman")
    assert [limit["tmrca"], limit["tmrca_std"]] == close([1 / rate, 1 / rate])
    masses = command(f"coalescent {NEUTRAL} -n 2 -t 10").column("kingman")
    assert masses == close([-math.expm1(-10 * rate), math.exp(-10 * rate)])


def test_coalescent_prints_the_transitions_of_wright_fisher(command):
    result = command("coalescent -N 10 --rho 1 -n 3 --transitions --format json")
    assert result.column("probability") == close([1, 0.1, 0.9, 0.01, 0.27, 0.72])


def test_coalescent_keeps_the_small_sample_where_the_large_is_refused(command):
    result = command("coalescent -N 1e9 --rho 1 -n 2,1e9 --format json", status=1)
    assert result.column("exact")[0] == close(1e9)
    assert result.column("exact")[2] is None
    assert "give n <=" in result.json["notes"][0]
