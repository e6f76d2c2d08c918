"""What tests of every layer share."""

import importlib
import json
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
EXAMPLES = ROOT / "gofdist" / "data" / "examples"
CASES = ROOT / "tests" / "cases"  # made-up data, each of which invites one wrong answer
COMMAND = [sys.executable, "-m", "gofdist"]


def reference(name):
    """The records of a file of values from independent programs."""
    return json.loads((ROOT / "tests" / "reference" / f"{name}.json").read_text())


def benchmark(name):
    """A script of benchmarks/ as a module, so that a test can run a little of it."""
    if (folder := str(ROOT / "benchmarks")) not in sys.path:  # the scripts import each other
        sys.path.append(folder)
    return importlib.import_module(name)


def gofdist_command(*arguments, **options):
    """Run the real command in a process of its own."""
    words = [*COMMAND, *map(str, arguments)]
    return subprocess.run(words, capture_output=True, text=True, timeout=300, **options)


def assert_keys(found, expected, rel, context=None):
    """Floats agree to a relative error, and all else exactly."""
    for key, value in expected.items():
        wanted = pytest.approx(value, rel=rel) if isinstance(value, float) else value
        assert found[key] == wanted, (key, context)
