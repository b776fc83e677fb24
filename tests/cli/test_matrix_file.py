"""``--matrix``: a transition matrix as NumPy, SciPy, pandas, R and spreadsheets save it."""

import gzip
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import io, sparse

import markovpu as mpu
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
    "R's write.table": saved('"V1" "V2" "V3"\n"1" 1 0 0\n"2" 0.125 0.5 0.375\n"3" 0 0 1\n'),
    "columns in another order": saved(
        ",lost,fixed,poly\nlost,1,0,0\npoly,.125,.375,.5\nfixed,0,1,0"
    ),
    "a header set apart": saved(",a,c,b,note\n\na,1,0,0\nb,.125,.375,.5\nc,0,1,0"),
    "labels sorted as text": saved(",s0,s10,s5\ns0,1,0,0\ns10,0,1,0\ns5,0.125,0.375,0.5\n"),
    "fixation first": saved(",fixed,poly,lost\nfixed,1,0,0\npoly,.375,.5,.125\nlost,0,0,1"),
    "the two ends last": saved(",1,Fixed,Lost\n1,.5,.375,.125\nFixed,0,1,0\nLost,0,0,1"),
    "abbreviated columns": saved(",L,F,P\nlost,1,0,0\npoly,.125,.375,.5\nfixed,0,1,0"),
    "labels that differ in case": saved(",to aa,to AA,to Aa\naa,1,0,0\nAa,.125,.375,.5\nAA,0,1,0"),
    "labels in a comment": saved("# s0 s10 s5\n1 0 0\n0 1 0\n.125 .375 .5"),
    "a row in a comment": saved(f"# 0.5,0.3,0.2\n{TEXT}"),
    "fractions as labels": saved(",0,1,1/2\n0,1,0,0\n1,0,1,0\n1/2,.125,.375,.5"),
    "labels with a unit": saved("0 copies,2 copies,1 copy\n1,0,0\n0,1,0\n.125,.375,.5"),
    "numbered rows, named columns": saved(",s0,s10,s5\n1,1,0,0\n2,0,1,0\n3,.125,.375,.5"),
    "a corner before numbers": saved("from,0,2,1\n0,1,0,0\n1,.125,.375,.5\n2,0,1,0"),
    "totals": saved(",a,b,c,Sum\na,1,0,0,1\nb,.125,.5,.375,1\nc,0,0,1,1\nSum,1.1,.5,1.4,3"),
    "frequencies as labels": saved(pd.DataFrame(P, [0, 0.5, 1], [0, 0.5, 1]).to_csv()),
    "frequencies as a header": saved(f"0.0,0.5,1.0\n{TEXT}"),
    "a note below": saved(f"{TEXT}Source: lab\nChecked, 2020, 2021\n"),
    "Matrix Market": lambda file: io.mmwrite(file, sparse.coo_matrix(P)),
    "MATLAB": lambda file: io.savemat(file, {"T": P, "N": 2}),
    "gzip": lambda file: file.write(gzip.compress(TEXT.encode())),
    "workbook": lambda file: pd.DataFrame(P).to_excel(file, engine="openpyxl"),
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
        (saved(",a,b,c\na,1,0,0\nb,0.5,0,0.5\nd,0,0,1"), "'d' has no column"),
        (saved(",a,b,b\na,1,0,0\nb,0.5,0,0.5\nc,0,0,1"), "two columns are labelled 'b'"),
        (saved(",a,b,c\na,1,0,0\nb,0.5,0,0.4\nc,0,0,1"), "row 'b' of P sums to 0.9"),
        (saved(",a,b,c\na,1,0,0\nb,1.5,0,-0.5\nc,0,0,1"), "P['b', 'c']=-0.5"),
        (saved(",a,b,c\na,1,0,0\nb,0,1,0\nc,0,0,1"), "from row 'b' of P"),
        (saved(",s0,s2,s1\ns0,1,0,0\ns2,0,1,0\ns1,0.5,0.4,0"), "row 's1' of P sums"),
        (saved(f"0.5,0.3,0.2\n{TEXT}"), "has 4 x 3 entries"),
        (saved(",0.5,0.5\n0.5,0.5,\n"), "write a 0 in each empty cell"),
        (lambda file: io.savemat(file, {"A": P, "B": P}), "square matrices A, B"),
        (saved("%%MatrixMarket matrix coordinate real general\n3 3 2\n1 1"), "Matrix Market"),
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


@pytest.mark.parametrize("delimiter", ", \t;")
@pytest.mark.parametrize("labelled", [False, True])
def test_long_lines_keep_every_entry_in_its_place(tmp_path, delimiter, labelled):
    weights = np.triu(np.random.default_rng(0).random((60, 60)))
    frame = pd.DataFrame(weights / weights.sum(axis=1, keepdims=True))
    frame.to_csv(
        tmp_path / "P", sep=delimiter, index=labelled, header=labelled, float_format="%.18e"
    )
    found = mpu.GeneralChain.read(tmp_path / "P").distribution(1)
    np.testing.assert_allclose(found, frame, rtol=1e-14)


def test_a_workbook_is_read_from_the_sheet_that_is_meant(command):
    def save(**matrices):
        with pd.ExcelWriter("P.xlsx") as book:
            pd.DataFrame({"about": ["a test"]}).to_excel(book, sheet_name="about", index=False)
            for name, matrix in matrices.items():
                pd.DataFrame(matrix).to_excel(book, sheet_name=name)

    save(up=P)
    assert mpu.GeneralChain.read("P.xlsx").hitting_probability(2, 1) == pytest.approx(0.75)
    save(up=P, down=P[::-1, ::-1])
    assert "--sheet" in command("matrix P.xlsx", status=2).err
    found = command("matrix P.xlsx --sheet down --start 1 --format json")
    assert found.column("ends_in_2") == pytest.approx([0.25])
    found = command("solve --matrix P.xlsx --sheet down --format json")
    assert found.quantities()["fixation_probability"] == pytest.approx(0.25)


def test_the_totals_of_a_table_of_counts_are_no_state():
    counts = pd.crosstab(pd.Series(list("aaaab")), pd.Series(list("aaaba")), margins=True)
    chain = mpu.GeneralChain(counts, normalize=True)
    assert chain.stationary_distribution() == pytest.approx([0.8, 0.2])
    names = ["none", "all"]
    assert mpu.GeneralChain(pd.DataFrame([[0.5, 0.5], [0, 1]], names, names)).states[-1] == "all"


def test_a_matrix_too_large_for_text_is_refused_from_its_first_rows(tmp_path):
    (tmp_path / "P").write_text((",".join(["0.1"] * 6000) + "\n") * 100)
    with pytest.raises(mpu.LimitError, match=r"numpy\.save"):
        mpu.GeneralChain.read(tmp_path / "P")


def test_the_matrix_command_answers_by_label(command):
    Path("P.csv").write_text(",both,lost,fixed\nboth,0.2,0.1,0.7\nlost,0,1,0\nfixed,0,0,1\n")
    found = command("matrix P.csv --gap --format json")
    assert found.column("kind") == ["transient", "closed", "closed"]
    assert found.column("ends_in_fixed") == pytest.approx([0.875, 0, 1])
    assert found.column("absorption_time") == pytest.approx([1.25, 0, 0])
    assert found.json["spectral_gap"] == pytest.approx(0.8)
    found = command("matrix P.csv --start both --targets lost --format json")
    assert found.column("hitting_probability") == pytest.approx([0.125])
    found = command("matrix P.csv --start both -t 2 --format json")
    assert found.column("probability") == pytest.approx([0.04, 0.12, 0.84])
    assert "'gone' is not a state" in command("matrix P.csv --start gone", status=2).err


def test_the_matrix_command_takes_two_states_and_rounded_entries(command):
    Path("P.txt").write_text("0.67 0.335\n1 0\n")
    assert "--normalize" in command("matrix P.txt", status=2).err
    found = command("matrix P.txt --normalize --format json")
    assert found.column("stationary_probability") == pytest.approx([0.75, 0.25])


def test_labels_that_share_nothing_are_taken_in_order_with_a_note(command):
    Path("P").write_text(",x,y,z\na,1,0,0\nb,0.125,0.5,0.375\nc,0,0,1")
    assert (read_model("P").P.toarray() == P).all()
    for line in ("solve --matrix P", "matrix P"):
        assert "note: the rows and the columns share no label" in command(line).out
    frame = pd.DataFrame(P, index=[*"abc"], columns=[*"xyz"])
    assert mpu.GeneralChain(frame).hitting_probability("c", "b") == pytest.approx(0.75)
