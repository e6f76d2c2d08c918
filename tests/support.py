"""What tests of every layer share."""

import importlib.util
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
    spec = importlib.util.spec_from_file_location(name, ROOT / "benchmarks" / f"{name}.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def gofdist_command(*arguments, **options):
    """Run the real command in a process of its own."""
    words = [*COMMAND, *map(str, arguments)]
    return subprocess.run(words, capture_output=True, text=True, timeout=300, **options)


def assert_keys(found, expected, rel, context=None):
    """Floats agree to a relative error, and all else exactly."""
    for key, value in expected.items():
        wanted = pytest.approx(value, rel=rel) if isinstance(value, float) else value
        assert found[key] == wanted, (key, context)
