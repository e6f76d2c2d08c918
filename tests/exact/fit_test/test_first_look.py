"""A long exact run says something true at once, and when it is stopped."""

import json
import logging
import re
import signal
import subprocess

import gofdist

from support import COMMAND, ROOT

RECORDS = json.loads((ROOT / "tests/reference/exact.json").read_text())
LOW, HIGH = next(record for record in RECORDS if record["data"] == "groups15")["interval"]
GROUPS = "example:groups15", "events/trials ~ 1"


def holds_the_answer(text):
    low, high = map(float, re.findall(r"0\.\d+", text)[-2:])
    return low <= HIGH and high >= LOW and high - low < 0.02


def test_an_interval_comes_before_the_search_and_again_with_ctrl_c():
    words = [*COMMAND, "exact", *GROUPS, "--by", "group", "--method", "network", "--workers", "1"]
    with subprocess.Popen(words, stderr=subprocess.PIPE, text=True) as process:
        first = next(line for line in process.stderr if "first look" in line)
        next(line for line in process.stderr if "tasks" in line)
        process.send_signal(signal.SIGINT)
        last = process.stderr.read()
    assert process.returncode == 75
    assert holds_the_answer(first) and holds_the_answer(last[last.index("So far") :]), last


def test_a_quick_run_takes_no_first_look(caplog):
    with caplog.at_level(logging.INFO, "gofdist"):
        assert gofdist.exact_test("example:groups8", GROUPS[1], by="group").method == "network"
    assert "first look" not in caplog.text


def test_an_interval_around_a_vanishing_pvalue_is_not_narrowed():
    data = {"group": range(30), "trials": [30 + group for group in range(30)]}
    data["events"] = [size - 3 if size % 2 else 3 for size in data["trials"]]
    result = gofdist.exact_test(data, GROUPS[1], by="group", budget=100)
    assert result.method == "bracket" and result.n_tasks <= 8
    assert result.statistic <= result.interval[1] < 1e-100
