"""A stream of chunks keeps its order, reads only a little ahead, and resumes from its file."""

import itertools
import os
from concurrent.futures import ThreadPoolExecutor

import pytest

from markovpu._sweep.stream import Chunk, Layout, stream_rows

LAYOUT = Layout(["name", "k"], ["square", "half", "status"])


def work(numbers):
    return [{"square": k * k, "half": k / 2, "status": "ok"} for k in numbers]


def chunks(count, name="a"):
    for first in range(0, count, 3):
        numbers = range(first, min(first + 3, count))
        yield Chunk([{"name": name, "k": k} for k in numbers], (numbers,))


def expected(count):
    return [{"name": "a", "k": k} | row for k, row in enumerate(work(range(count)))]


def test_an_endless_stream_gives_its_first_rows_in_order():
    endless = chunks(10**18)
    with ThreadPoolExecutor(2) as executor:
        rows = stream_rows(work, endless, LAYOUT, executor=executor)
        assert list(itertools.islice(rows, 100)) == expected(100)
        rows.close()
    assert next(endless).labels[0]["k"] < 130


def test_a_file_cut_anywhere_resumes_to_the_same_rows_and_bytes(tmp_path):
    out = tmp_path / "out.csv"
    list(stream_rows(work, chunks(8), LAYOUT, out=out))
    whole = out.read_bytes()
    for cut in [*range(0, len(whole), 7), len(whole)]:
        out.write_bytes(whole[:cut])
        assert list(stream_rows(work, chunks(8), LAYOUT, out=out, resume=True)) == expected(8)
        assert out.read_bytes() == whole
    assert list(stream_rows(None, chunks(8), LAYOUT, out=out, resume=True)) == expected(8)


@pytest.mark.parametrize(
    ("other", "message"), [((8, "b"), "row 2 has name=a, where"), ((6,), "row 8 is past the end")]
)
def test_the_file_of_another_stream_is_refused_and_kept(tmp_path, other, message):
    out = tmp_path / "out.csv"
    list(stream_rows(work, chunks(8), LAYOUT, out=out))
    before = out.read_bytes()
    with pytest.raises(ValueError, match=message):
        list(stream_rows(work, chunks(*other), LAYOUT, out=out, resume=True))
    assert out.read_bytes() == before


def test_a_worker_that_dies_stops_the_stream_with_a_way_to_go_on(tmp_path):
    with pytest.raises(ChildProcessError, match=r"ended with status 7.*--resume"):
        list(stream_rows(os._exit, [Chunk([{}], (7,))], LAYOUT, jobs=2, out=tmp_path / "out.csv"))
