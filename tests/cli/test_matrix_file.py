"""``--matrix``: a transition matrix as NumPy, SciPy, pandas, R and spreadsheets save it."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from markovpu.cli._matrix_file import read_model

P = np.array([[1, 0, 0], [0.125, 0.5, 0.375], [0, 0, 1]])
TEXT = "1,0,0\n0.125,0.5,0.375\n0,0,1\n"


def saved(text, encoding="utf-8"):
    return lambda file: file.write(text.encode(encoding))


WRITERS = {
    "numpy.save": lambda file: np.save(file, P),
    "numpy.savetxt": lambda file: np.savetxt(file, P, header="3 by 3"),
    "save_npz": lambda file: sparse.save_npz(file, sparse.csr_matrix(P)),
    "pandas": saved(pd.DataFrame(P).to_csv()),
    "pandas without an index": saved(pd.DataFrame(P).to_csv(index=False)),
    "R": saved('"","V1","V2","V3"\n"1",1,0,0\n"2",0.125,0.5,0.375\n"3",0,0,1\n'),
    "named rows": saved("from,0,1,2\nlost,1,0,0\nmixed,0.125,0.5,0.375\nfixed,0,0,1\n"),
    "byte-order mark": saved(TEXT, "utf-8-sig"),
    "UTF-16 with tabs": saved(TEXT.replace(",", "\t"), "utf-16"),
    "decimal commas": saved(TEXT.replace(",", ";").replace(".", ",")),
    "title and blank rows": saved(f"Modèle 2, in 3 states\n\n{TEXT},,\n\n", "cp1252"),
    "fractions and per cent": saved(TEXT.replace("0.125", "1/8").replace("0.5", "50%")),
}


@pytest.mark.parametrize("write", WRITERS.values(), ids=WRITERS)
def test_a_matrix_reads_the_same_however_it_was_saved(tmp_path, write):
    with (tmp_path / "P").open("wb") as file:
        write(file)
    assert read_model(str(tmp_path / "P")).P.toarray().tolist() == P.tolist()


def test_fractions_in_a_file_stay_exact(command):
    Path("P.txt").write_text("1 0 0\n1/7 4/7 2/7\n0 0 1\n")
    assert f"0.{'6' * 29}7" in command("solve --matrix P.txt --digits 30").out


@pytest.mark.parametrize(
    ("write", "cause"),
    [
        (saved(""), "holds no matrix"),
        (saved(TEXT.replace("0.5", "n/a")), "row 2, column 2: 'n/a'"),
        (saved(TEXT.replace("1,0,0", "#REF!,0,0")), "row 1, column 1: '#REF!'"),
        (saved(TEXT.replace("0.5", "")), "row 2, column 2: ''"),
        (saved(TEXT.replace(",0.375", "")), "row 1 of P has 2 entries"),
        (lambda file: np.savetxt(file, P.T), "transpose"),
        (lambda file: np.savez(file, P=P), "no sparse matrix"),
        (lambda file: np.save(file, P.astype(object)), "pickle"),
    ],
)
def test_a_bad_file_is_refused_with_the_place(command, write, cause):
    with Path("P").open("wb") as file:
        write(file)
    message = command("solve --matrix P", status=2).err
    assert message.startswith("markovpu: error: P: ")
    assert cause in message
