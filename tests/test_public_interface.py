"""What programs may rely on. A later release may add to `public_interface.json`, never take away.

After adding something public: python tests/test_public_interface.py
"""

import doctest
import inspect
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import click
import pytest
from click.testing import CliRunner
from stored_jobs import SOLVE, STUDY, write_job

import gofdist
from gofdist.cli.main import COMMANDS, main

PINNED = Path(__file__).with_name("public_interface.json")
ORING = ["example:oring", "failure ~ temperature"]
FUNCTIONS = [name for name in gofdist.__all__ if inspect.isfunction(getattr(gofdist, name))]


def python_names():
    names = set(gofdist.__all__)
    for name in FUNCTIONS:
        for place, argument in enumerate(
            inspect.signature(getattr(gofdist, name)).parameters.values()
        ):
            by_place = f" at {place}" * (argument.kind is argument.POSITIONAL_OR_KEYWORD)
            names.add(f"{name}({argument.name}{by_place})")
    return names


def flags():
    context = click.Context(main)
    commands = {name: main.get_command(context, name) for name in COMMANDS}
    return {
        f"{name} {flag}"
        for name in commands
        for each in commands[name].params
        for flag in each.opts
    }


def key_paths(value, path):
    if isinstance(value, list):
        return {found for item in value for found in key_paths(item, path)}
    if not isinstance(value, dict) or path.endswith(
        (".covariates", ".scenario", ".pvalue_by_groups")
    ):
        return {path}
    return {path}.union(*(key_paths(item, f"{path}.{key}") for key, item in value.items()))


def json_keys(folder):
    exact, study = (write_job(folder, *job) for job in (("network",), ("study", STUDY)))
    store = Path(folder, "store")
    commands = {
        "exact": ["exact", *ORING],
        "check": ["check", *ORING, "--test", "all", "--conditional"],
        "coefficients": ["coefficients", *ORING, "--joint", "--distribution"],
        "fisher": ["fisher", "example:table5x5"],
        "external": [
            "check",
            "example:oring",
            "failure ~ expit(10 - 0.16*temperature)",
            "--external",
            "--bootstrap",
        ],
        "mended": ["check", "example:beetle", "killed/exposed ~ log_dose"],
        "clustered": [
            "check",
            "example:multicentre",
            "recovered ~ age",
            "--clustered-by",
            "hospital",
        ],
        "pooled": ["check", "example:titanic", "survived/aboard ~ class"],
        "residuals": ["residuals", *ORING],
        "partition": [
            "partition",
            "example:credit_card",
            "cards/cases ~ income",
            "--over",
            "patterns",
        ],
        "examples": ["examples", Path(folder, "examples")],
        "plan": ["plan", exact],
        "plan of a study": ["plan", study],
        "study": ["run", study, "--store", store],
        "solve": ["run", write_job(folder, "solve", SOLVE), "--workers", "1"],
        "status": ["status", store],
        "submit": [
            "submit",
            exact,
            "--cluster",
            PINNED.parents[1] / "deploy/slurm.toml",
            "--dry-run",
        ],
    }
    keys = set()
    for name, words in commands.items():
        done = CliRunner().invoke(main, [*map(str, words), "--json"])
        assert done.exit_code == 0, done.output
        printed = json.loads(done.stdout)
        assert isinstance(printed["warnings"], list)
        keys |= key_paths(printed | ({"result": None} if name == "status" else {}), name)
    return keys


def current(folder):
    return {"python": python_names(), "flags": flags(), "json": json_keys(folder)}


def test_the_interface_is_the_pinned_one(tmp_path):
    pinned = json.loads(PINNED.read_text())
    for part, found in current(tmp_path).items():
        assert not set(pinned[part]) - found, "This breaks programs written for a released version."
        assert not found - set(pinned[part]), "Pin what is new, if it is meant to be kept."


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_examples_in_docstrings(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner, function = doctest.DocTestRunner(), getattr(gofdist, name)
    assert function.__doc__
    for test in doctest.DocTestFinder().find(function):
        assert runner.run(test).failed == 0


def test_help_loads_no_numerical_library():
    script = "import sys, gofdist.cli.main as cli\ntry: cli.main(['--help'])\n"
    script += "finally: print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "click" in loaded and not {"numpy", "numba", "pandas", "distributed"} & set(loaded)


if __name__ == "__main__":
    old = json.loads(PINNED.read_text()) if PINNED.exists() else {}
    with tempfile.TemporaryDirectory() as scratch:
        new = {
            part: sorted(found.union(old.get(part, []))) for part, found in current(scratch).items()
        }
    PINNED.write_text(json.dumps(new, indent=1) + "\n")
