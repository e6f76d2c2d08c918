"""Terminal text and CSV: nothing is cut, and users' labels stay text."""

import contextlib
import csv
import io
import os
import pty
import random
import subprocess
from dataclasses import dataclass

import pandas as pd
import pytest
from rich.cells import cell_len

import gofdist
from gofdist.report import display, terminal
from gofdist.report.page import Page, Table
from gofdist.result import Result

from support import COMMAND


def lines_of(table, width=80):
    return [
        text for text, _ in terminal.page_lines(Page("Title", "Answer.", tables=[table]), width)
    ]


def test_a_table_is_aligned():
    table = Table("Terms", ("Term", "p-value"), [("剂量", "0.1965"), ("a", "1")], notes=["A note."])
    assert lines_of(table)[4:] == [
        "Terms",
        "Term  p-value",
        "----  -------",
        "剂量   0.1965",
        "a           1",
        "A note.",
    ]


def test_wide_tables_keep_every_number_whole_within_the_width():
    generator = random.Random(1)
    for _ in range(100):
        n_columns, width = generator.randint(1, 14), generator.choice([60, 80, 120])
        numbers = [
            [
                f"{generator.uniform(-1, 1) * 10 ** generator.randint(0, 9):.4f}"
                for _ in range(n_columns)
            ]
            for _ in range(3)
        ]
        rows = [["a long label " * generator.randint(1, 9), *row] for row in numbers]
        lines = lines_of(Table("", ["Name", *["Some long header"] * n_columns], rows), width)
        assert max(map(cell_len, lines)) <= width
        assert {number for row in numbers for number in row} <= set(" ".join(lines).split())


def test_each_part_of_a_wide_table_names_its_rows():
    rows = [[sex, age, *["0.123456789"] * 8, ""] for sex in "fm" for age in ("child", "adult")]
    lines = lines_of(Table("", ["sex", "age", *"abcdefgh", ""], rows, (0, 1)))
    assert [line.split() for line in lines if line.startswith("sex")] == [
        ["sex", "age", *"abcde"],
        ["sex", "age", *"fgh"],
    ]


def test_labels_cannot_control_a_terminal(tmp_path):
    labels = ["a", "[red]b[/]", ":smile:", "\x1b[2Jc"]
    frame = pd.DataFrame({"g": labels * 2, "x": [0] * 4 + [1] * 4, "e": range(1, 9), "n": 12})
    frame.to_csv(tmp_path / "data.csv")
    ours, theirs = pty.openpty()
    words = [*COMMAND, "check", tmp_path / "data.csv", "e/n ~ x + factor(g, ref='a')"]
    environment = {"TERM": "xterm", "COLUMNS": "80"} | {
        name: value for name, value in os.environ.items() if name not in ("TERM", "NO_COLOR")
    }
    with subprocess.Popen(words, stdout=theirs, env=environment), open(ours, "rb", 0) as screen:
        os.close(theirs)
        shown = b""
        with contextlib.suppress(OSError):  # which is how a terminal says that its writer has gone
            while part := screen.read(4096):
                shown += part
    assert b"\x1b[1m" in shown
    assert b"\x1b[2J" not in shown
    assert all(label in shown for label in (b"[T.[red]b[/]]", b"[T.:smile:]", rb"\x1b[2Jc"))


def test_piped_output_is_plain_and_warnings_go_apart(capsys):
    result = gofdist.check("example:titanic", "survived/aboard ~ class + sex + age")
    display.print_result(result)
    out, err = capsys.readouterr()
    assert err == "Warning: Dropped 2 rows with no trials.\n"
    assert repr(result) == f"{out}\n{err}".rstrip()
    assert "\x1b" not in out
    assert max(len(line) for line in out.splitlines() if not line.startswith("Try: ")) <= 80


def test_a_stream_that_lacks_a_letter_still_gets_the_numbers():
    stream = io.TextIOWrapper(io.BytesIO(), "ascii")
    terminal.write([("Zürich 0.1965", "")], stream)
    assert stream.buffer.getvalue() == b"Z?rich 0.1965\n"


@dataclass(frozen=True, kw_only=True, repr=False)
class Listed(Result):
    columns: dict

    def to_frame(self):
        return pd.DataFrame(self.columns)


def test_csv_keeps_text_as_text_and_numbers_exact(tmp_path):
    risky = ["=1+1", " +A1", "-A1", "@SUM(1)", "\t=1", "10-19", "1/2", "007", "SEPT2"]
    plain = ["a;=1", 'say "b",\nc', "-1.5", "Zürich", "marker2"]
    numbers = [-1 / 3] * 13 + [None]
    display.save(Listed(columns={"=name": risky + plain, "x": numbers}), tmp_path / "t.csv")
    content = (tmp_path / "t.csv").read_bytes().decode()
    assert content.startswith('\ufeff"\'=name","x"\r\n')
    rows = list(csv.reader(io.StringIO(content)))[1:]
    assert [row[0] for row in rows] == [f"'{text}" for text in risky] + plain
    assert [row[1] for row in rows] == [repr(-1 / 3)] * 13 + [""]


def test_a_file_that_cannot_be_written_is_reported(tmp_path):
    (tmp_path / "folder.csv").mkdir()
    for path in (tmp_path / "absent" / "t.csv", tmp_path / "folder.csv"):
        with pytest.raises(gofdist.InputError, match="Cannot write"):
            display.save(Listed(columns={"x": [1]}), path)
    assert [path.name for path in tmp_path.rglob("*")] == ["folder.csv"]
