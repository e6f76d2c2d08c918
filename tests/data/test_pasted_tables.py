"""Per cents and totals are never read as counts, and counts that happen to add up are."""

import numpy as np
import pandas as pd
import pasted_tables
import pytest

import gofdist
from gofdist import InputError
from gofdist.data.cross_tables import cross_table
from gofdist.data.options import DataOptions

from support import CASES, gofdist_command

COUNTS = [[9, 6], [5, 9]]
LABELS = (["drug", "placebo"], ["better", "same"])


def read(source, *names, **options):
    return cross_table(source, *(names or (None, None)), "auto", DataOptions(**options))


@pytest.fixture
def pasted(tmp_path):
    """Read text in which ' / ' ends a line."""

    def read_text(text, *names, **options):
        (path := tmp_path / "table.txt").write_text(text.replace(" / ", "\n"), encoding="utf-8")
        return read(path, *names, **options)

    return read_text


@pytest.mark.parametrize(
    ("name", "left_out"),
    [
        ("with_percents.txt", "per cents"),
        ("totals_first.csv", "'Patients'"),
        ("stata_tabulate.txt", "'Total'"),
        ("r_matrix.txt", ""),
    ],
)
def test_the_p_value_is_that_of_the_counts(name, left_out):
    result = gofdist.fisher_test(CASES / name)
    assert round(result.pvalue, 4) == 0.2723
    assert left_out in " ".join(result.warnings)


@pytest.mark.parametrize("path", sorted((CASES / "printed_by_r").iterdir()), ids=lambda p: p.stem)
def test_what_r_prints(path):
    assert read(path).counts.tolist() == COUNTS


@pytest.mark.parametrize(
    "text",
    [
        "Group,better,,same, / ,n,%,n,% / drug,9,60,6,40 / placebo,5,36,9,64",
        "better same / Group n % n % / drug 9 60 6 40 / placebo 5 36 9 64",
        "g;better;%;same;% / drug;9;60,0;6;40,0 / placebo;5;35,7;9;64,3",
        "g,better,same,% better / drug,9,6,60 / placebo,5,9,36",
        "g,better,same,p / drug,9,6,0.6 / placebo,5,9,0.357",
        "g,better,expected,same,expected / drug,9,7.2,6,7.8 / placebo,5,6.8,9,7.2",
        "g,better,same / drug,60% (9),40% (6) / placebo,36% (5),64% (9)",
        "g,better,same / drug,60 (9),40 (6) / placebo,36 (5),64 (9)",
        "g,,better,same / drug,n,9,6 / drug,%,60,40 / placebo,n,5,9 / placebo,%,36,64",
        r"g & better & same \\ \hline / drug & 9 (60\%) & 6 (40\%) / placebo & 5 (36\%) & 9 (64\%)",
        "g,N,better,same,Total / drug,15,9,6,15 / placebo,14,5,9,14",
        "g,better,same / No. of patients,14,15 / drug,9,6 / placebo,5,9",
        "g,better,same,Total / drug,9,6,15 / placebo,5,9,14 / Total,14,15,",
        "y       better same All / g / drug         9    6  15 / placebo      5    9  14",
        # SPSS and SAS, copied from a page that drops merged cells or breaks them into lines
        "outcome\tTotal / better\tsame / drug\tCount\t9\t6\t15 / % within g\t60.0%\t40.0%\t100.0%"
        " / placebo\t5\t9\t14 / % within g\t35.7%\t64.3%\t100.0% / Total\t14\t15\t29",
        "Frequency / Row Pct\tbetter\tsame\tTotal / drug\t9 / 60.00\t6 / 40.00\t15 / "
        "placebo\t5 / 35.71\t9 / 64.29\t14 / Total\t14\t15\t29",
    ],
)
def test_left_out_with_a_note(pasted, text):
    table = pasted(text)
    assert (table.counts.tolist(), table.labels) == (COUNTS, LABELS)
    assert "left out" in " ".join(table.warnings).lower()


@pytest.mark.parametrize(
    "text",
    [
        "stenosis,<50%,>=50% / drug,9,6 / placebo,5,9",
        "strength,5%,10% / drug,9,6 / placebo,5,9",
        "Saline 9 6 / Dextrose 5% 5 9",
        ",+,- / +,9,6 / -,5,9",
        "Table 2. Doses / 9 6 / 5 9 / p = 0.27",
        "a b / (0,10] 9 6 / (10,20] 5 9",
        "< 65 9 6 / >= 65 5 9",
        ",As expected,Worse than expected / drug,9,6 / placebo,5,9",
        "        better same / Placebo      9    6 / Dose 10      5    9",
        "| dose | 10 | 20 | / |---|---|---| / | A | 9 | 6 | / | B | 5 | 9 |",
        "┌───┬───┬───┐ / │ g │ a │ b │ / ├───┼───┼───┤ / │ A │ 9 │ 6 │ / │ B │ 5 │ 9 │",
        "##    y / ## g   0 1 / ##   A 9 6 / ##   B 5 9",
    ],
)
def test_labels_that_look_like_figures(pasted, text):
    table = pasted(text)
    assert (table.counts.tolist(), table.warnings) == (COUNTS, [])


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("g,Mice,a,b / A,15,9,6 / B,14,5,9", "column 'Mice'"),
        ("g,a,Mice,b / A,9,15,6 / B,5,14,9", "column 'Mice'"),
        ("15 9 6 / 14 5 9", "column 1"),
        ("g,a,b / ,14,15 / A,9,6 / B,5,9", "row 1"),
        ("9 60 6 40 / 5 36 9 64", "columns 2 and 4"),
        ("9 6 64 40 / 5 9 36 60", "columns 3 and 4"),
        ("A 9 6 / 31 21 / B 5 9 / 17 31", "rows 2 and 4"),
        ("g,a,rate,b / A,9,60,6 / B,5,36,9", "column 'rate'"),
        ("g,a,%,b,% / A,9,50,6,33 / B,5,25,9,45", r"columns '% \(2\)' and '% \(4\)'"),
    ],
)
def test_a_doubtful_line_is_named_and_the_option_settles_it(pasted, text, named):
    with pytest.raises(InputError, match=f"{named} .*--totals drop"):
        pasted(text)
    assert pasted(text, totals="drop").counts.tolist() == COUNTS
    assert pasted(text, totals="keep").counts.size > 4


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("g,Patients,better / A,15,9 / B,14,5", "a column for each outcome"),
        ("g,better,Mice,% / A,9,15,60 / B,5,14,36", "'Mice' holds totals"),
        ("g,better,Mice / A,9 (60%),15 / B,5 (36%),14", "'Mice' holds totals"),
        ("g,a,b / A,60%,40% / B,36%,64%", "per cents, and no counts"),
        ("g,a %,b % / A,60,40 / B,36,64", "per cents, and no counts"),
        ("Outcome (%),a,b / A,60,40 / B,36,64", "per cents, and no counts"),
        ("g | a  b | Total / A | 60.00  40.00 | 100.00 / B | 25.00  75.00 | 100.00", "no counts"),
        ("g,CR,PR,Any,SD,PD / A,90,160,250,40,70 / B,50,90,140,80,120", "'Any' is the sum"),
        ("site,g,a,b / 1,A,9,6 / ,B,5,9 / 2,A,3,4 / ,B,2,8", "second column of labels"),
        (", , s = 1 /   a b / A 9 6 / B 5 9 / , , s = 2 /   a b / A 1 2 / B 3 4", "one table"),
        ("dose,10,20 / Group 1,9,6 / Group 2,5,9", "--labels"),
        ("Placebo 9 6 / Type 1 5 9 / Grade 2 3 3", "quote a label"),
        ("  g y Freq / 1 1 0 9 / 2 2 0 5 / 3 1 1 6 / 4 2 1 9", "--weights Freq"),
    ],
)
def test_refused(pasted, text, cause):
    with pytest.raises(InputError, match=cause):
        pasted(text)


@pytest.mark.parametrize(
    "text",
    [
        "1 2 3 / 2 3 5",
        "4 3 1 / 4 1 3",
        "g,lung,liver,bone / A,2,3,5 / B,4,1,5",
        "g,none,mild,severe / A,30,20,10 / B,25,20,5",
        "g,Stage I,Stage II,Stage III / A,10,20,30 / B,20,5,25",
        "g,ALL,AML,CML / A,5,3,2 / B,4,1,3",
    ],
)
def test_counts_that_happen_to_add_up_are_kept_with_a_note(pasted, text):
    table = pasted(text)
    assert table.counts.shape == (2, 3)
    assert "It was kept" in table.warnings[-1]


def test_what_may_be_no_cross_table_gets_a_note(pasted):
    assert "adds up to about 100" in pasted("60 40 / 36 64").warnings[0]
    assert "exactly one cell" in pasted("Nausea,9 (60%),5 (36%) / Rash,3 (20%),4 (29%)").warnings[0]


def test_an_array_holds_only_counts():
    for counts in ([[9, 60, 6, 40], [5, 36, 9, 64]], [[15, 9, 6], [14, 5, 9]]):
        assert read(counts).counts.tolist() == counts


def test_frames_and_workbooks(tmp_path):
    frame = pd.DataFrame({"Patients": [15, 14], "a": [9, 5], "b": [6, 9]}, index=["A", "B"])
    frame["share"] = frame.a / frame.Patients
    frame.to_excel(tmp_path / "t.xlsx")
    for source in (frame, frame.reset_index(), tmp_path / "t.xlsx"):
        assert read(source).counts.tolist() == COUNTS


def outcome(pasted, writer, rng):
    counts = pasted_tables.random_counts(rng, 15)
    text = writer(counts, rng)
    try:
        found = pasted(text)
    except InputError:
        return "refused"
    if any(np.array_equal(found.counts, table) for table in (counts, counts.T)):
        return "right"
    assert "It was kept" in " ".join(found.warnings), text
    return "noted"


@pytest.mark.parametrize("writer", [*pasted_tables.GENUINE, *pasted_tables.PRINTED])
def test_random_tables_are_read(pasted, writer):
    rng = np.random.default_rng(1)
    assert {outcome(pasted, writer, rng) for _ in range(60)} == {"right"}


@pytest.mark.parametrize("writer", pasted_tables.DOUBTFUL)
def test_random_totals_and_percents_are_never_taken_in_silence(pasted, writer):
    rng = np.random.default_rng(1)
    outcomes = [outcome(pasted, writer, rng) for _ in range(100)]
    assert outcomes.count("right") > 50
    assert outcomes.count("noted") < 5


def test_a_list_of_cells_needs_its_weights():
    arguments = "fisher", CASES / "long_freq.csv", "--rows", "group", "--columns", "outcome"
    refused = gofdist_command(*arguments)
    assert refused.returncode == 2
    assert "--weights Freq" in refused.stderr
    result = gofdist.fisher_test(CASES / "long_freq.csv", "group", "outcome", weights="Freq")
    assert round(result.pvalue, 4) == 0.2723


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("id,g,y,mice / 1,A,a,9 / 2,B,a,5 / 3,A,b,6 / 4,B,b,9", "mice"),
        ("s,g,y,n / 1,A,a,9 / 1,B,a,5 / 1,A,b,6 / 1,B,b,9 / 2,A,a,1 / 2,B,b,3", "n"),
    ],
)
def test_other_lists_of_cells(pasted, text, name):
    with pytest.raises(InputError, match=f"--weights {name};"):
        pasted(text, "g", "y")


def test_subjects_may_have_a_column_called_count():
    frame = pd.DataFrame({"g": list("AAABBB"), "y": list("aababb"), "count": [3, 9, 4, 0, 7, 7]})
    table = read(frame, "g", "y")
    assert table.counts.tolist() == [[2, 1], [1, 2]]
    assert "--weights count" in table.warnings[0]


def test_totals_in_a_list_of_cells(pasted):
    cells = "A,a,9 / B,a,5 / Sum,a,14 / A,b,6 / B,b,9 / Sum,b,15 / A,Sum,15 / B,Sum,14 / Sum,Sum,29"
    assert pasted(f"g,y,n / {cells}", weights="n").counts.tolist() == COUNTS


def test_a_long_file_of_subjects(pasted):
    rows = " / ".join(["A,a", "A,b", "B,a", "B,b", "B,b"] * 10_000)
    assert pasted(f"g,y / {rows}").counts.tolist() == [[10_000, 10_000], [10_000, 20_000]]


@pytest.mark.parametrize("ids", [np.arange(30), np.arange(20_000) // 2])
def test_an_identifier_is_not_crossed(ids):
    frame = pd.DataFrame({"id": ids, "outcome": np.arange(len(ids)) % 2})
    for names in (("id", "outcome"), ("outcome", "id")):
        with pytest.raises(InputError, match=r"column id .* identifier"):
            gofdist.fisher_test(frame, *names)
