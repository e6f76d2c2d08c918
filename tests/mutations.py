"""Breaks the statistical code at places chosen at random, one at a time, in a copy of the project.

python tests/mutations.py SEED COUNT

Each break meets the tests of its own package. One that is missed there should then be tried on the
whole suite, and needs a test unless it changes no answer.
"""

import ast
import os
import random
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parent.parent
# The code that works out what is reported, and the tests that are nearest to it.
STATISTICAL = {
    "checks/nulls/*.py": "checks/nulls checks/overall",
    "checks/overall/*.py": "checks/overall",
    "checks/statistics/**/*.py": "checks/statistics checks/battery",
    "checks/validation/*.py": "checks/validation",
    "checks/partition/*.py": "checks/partition",
    "model/*.py": "model checks/statistics",
    "exact/coefficients/*.py": "exact/coefficients exact/draws",
    "exact/residuals/*.py": "exact/residuals exact/draws",
    "exact/plans/*.py": "exact",
    "exact/tables/*.py": "exact",
    "study/summary.py": "study",
    "study/distributions.py": "study",
    "numerics/monte_carlo.py": "exact/draws",
}
OPPOSITES = {
    ast.Add: ast.Sub,
    ast.Sub: ast.Add,
    ast.Mult: ast.Div,
    ast.Div: ast.Mult,
    ast.Lt: ast.GtE,
    ast.GtE: ast.Lt,
    ast.Gt: ast.LtE,
    ast.LtE: ast.Gt,
}


def breaks_of(path):
    """The module's tree, with each of its nodes whose operator has an opposite."""
    tree = ast.parse(path.read_text())
    for node in ast.walk(tree):
        is_comparison = isinstance(node, ast.Compare)
        operator = node.ops[0] if is_comparison else getattr(node, "op", None)
        if type(operator) in OPPOSITES:
            yield tree, node


def broken(tree, node):
    """What the expression was and is, and the module's new text. The tree is left as it was."""
    holder, key = (node.ops, 0) if isinstance(node, ast.Compare) else (vars(node), "op")
    was, operator = ast.unparse(node), holder[key]
    holder[key] = OPPOSITES[type(operator)]()
    change, text = f"{was} -> {ast.unparse(node)}", ast.unparse(tree)
    holder[key] = operator
    return change, text


def chosen(seed, count):
    places = [
        (path, tests, tree, node)
        for pattern, tests in STATISTICAL.items()
        for path in sorted((ROOT / "gofdist").glob(pattern))
        for tree, node in breaks_of(path)
    ]
    for path, tests, tree, node in random.Random(seed).sample(places, count):
        yield path.relative_to(ROOT), node.lineno, *broken(tree, node), tests


def what_catches(path, text, tests):
    """The first test that fails when `path` has this text, or None."""
    with tempfile.TemporaryDirectory() as copy:
        shutil.copytree(ROOT, copy, ignore=shutil.ignore_patterns(".*"), dirs_exist_ok=True)
        Path(copy, path).write_text(text)
        words = [sys.executable, "-m", "pytest", "-x", "-q", *(f"tests/{t}" for t in tests.split())]
        environment = os.environ | {"PYTHONPATH": copy}
        try:
            done = subprocess.run(
                words, cwd=copy, env=environment, capture_output=True, timeout=900
            )
        except subprocess.TimeoutExpired:
            return "a run that never ends"
        failed = [
            line
            for line in done.stdout.decode().splitlines()
            if line.startswith(("FAILED", "ERROR"))
        ]
        return (failed or ["a crash"])[0][:100] if done.returncode else None


if __name__ == "__main__":
    passing = set()
    for path, line, change, text, tests in chosen(*map(int, sys.argv[1:3])):
        if tests not in passing:  # else any break would seem to be caught
            assert not what_catches(path, (ROOT / path).read_text(), tests), "They fail unbroken."
            passing.add(tests)
        print(
            f"{path}:{line}: {change}\n    {what_catches(path, text, tests) or 'MISSED'}",
            flush=True,
        )
