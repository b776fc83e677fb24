"""``markovpu fit`` gives what `fit` does, as a table or as a stream."""

import doctest
import gzip
import re
from pathlib import Path

import pytest

from markovpu import TimeSeries, WrightFisher, fit

MODEL = "-N 20 --model wright-fisher"
SYNC = "".join(f"2L\t{p}\tA\t9:{p}:0:0:0:0\t8:4:0:0:0:0\n" for p in (1, 2, 3))


def test_the_horses_print_what_the_manual_shows(command, monkeypatch):
    monkeypatch.chdir(Path(__file__).parents[2])
    manual = Path("docs/inference.md").read_text(encoding="utf-8")
    ((line, shown),) = re.findall(r"```console\n\$ markovpu (.*?)\n(.*?)```", manual, re.DOTALL)
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    assert doctest.OutputChecker().check_output(shown, command(line).out, flags)


def test_the_flags_reach_the_fit(command):
    Path("counts.csv").write_text("years_ago,derived,n\n30,0,5\n16,4,12\n8,9,12\n")
    reading = "--years-per-generation 2 --origin 20"
    fitting = "-x 0.2 --without-replacement --level 0.8 --bounds s=-0.5,3 --format json"
    (row,) = command(f"fit counts.csv {MODEL} {reading} {fitting}").json["results"]
    series = TimeSeries([2, 6], [4, 9], 12, loci=["1"])
    options = {"x": 0.2, "replace": False, "level": 0.8, "bounds": (-0.5, 3)}
    (expected,) = fit(WrightFisher(20), series, **options)
    for name in ("s", "s_lower", "s_upper", "p_value"):
        assert row[name] == pytest.approx(expected[name])


def test_a_scan_streams_in_chunks_and_resumes(command, monkeypatch):
    monkeypatch.setattr("markovpu.inference._fit._SERIES_IN_A_CHUNK", 2)
    monkeypatch.setattr("markovpu.cli._fit._LONGEST_TABLE", 2)
    Path("pools.gz").write_bytes(gzip.compress(SYNC.encode()))
    line = f"fit pools.gz {MODEL} --times 0,4 --bounds s=-0.2,0.3"
    printed = command(line)
    assert [(row["locus"], row["allele"]) for row in printed.csv] == [
        (f"2L:{p}", "T") for p in "123"
    ]
    assert "is counted" in printed.err
    Path("scan.csv").write_text(printed.out[:-20])
    assert command(f"{line} --out scan.csv --resume").out == ""
    assert Path("scan.csv").read_text() == printed.out


def test_a_failed_locus_sets_the_status_and_bad_input_writes_nothing(command):
    Path("pools.sync").write_text(SYNC)
    assert "cannot produce" in command(f"fit pools.sync {MODEL} --times 0,4 -i 0", 1).out
    assert "times has 3" in command(f"fit pools.sync {MODEL} --times 0,4,8 --out a.csv", 2).err
    assert "NAME=LOW,HIGH" in command(f"fit pools.sync {MODEL} --bounds 0:1", 2).err
    assert not Path("a.csv").exists()


def test_a_free_size_needs_no_starting_value(command):
    Path("counts.csv").write_text("gen,k,n\n0,25,50\n3,9,50\n6,33,50\n9,20,50\n")
    given, free = (
        command(f"fit counts.csv {size} --rho 1 --free N --format json").column("N")
        for size in ("-N 20", "")
    )
    assert free == given
    assert "give --rho" in command("fit counts.csv -M 5 --free N", 2).err


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_fit_stops_at_its_time_limit(command, jobs):
    Path("counts.csv").write_text("gen,k,n\n0,100,10000\n5,900,10000\n9,5200,10000\n")
    line = f"fit counts.csv -N 1e6 --rho 1 --free w -j {jobs} --max-seconds"
    assert "error: the fit was stopped after max_seconds=0.2" in command(f"{line} 0.2", 2).err
    assert "leaves no time" in command(f"{line} 0", 2).err


def test_listed_ages_with_points_between_thousands_are_refused(command):
    Path("pools.sync").write_text(SYNC)
    line = f"fit pools.sync {MODEL} --years-per-generation 5 --years-ago 20.000,500"
    assert "--years-ago: 20.000 may be 20000 or 20" in command(line, 2).err
