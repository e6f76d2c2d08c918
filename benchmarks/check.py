"""`gofdist check` on large files: the whole command's time and peak memory.

python benchmarks/check.py
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

MODEL = "y ~ x0 + x1 + x2 + x3 + x4"


def write_data(path, rows):
    import numpy as np
    import pandas as pd

    rng = np.random.default_rng(1)
    x = rng.normal(size=(rows, 5)).round(6)
    frame = pd.DataFrame(x).add_prefix("x")
    frame["y"] = (rng.logistic(size=rows) < x @ [0.8, -0.5, 0.3, 0.2, 0] - 1).astype(int)
    frame.to_csv(path, index=False)


def measured(path, *flags):
    """The seconds and the peak megabytes of one command."""
    started = time.perf_counter()
    words = [sys.executable, "-m", "gofdist", "check", path, MODEL, *flags]
    process = subprocess.Popen(words, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = status
    if status:
        sys.exit("The command failed.")
    return time.perf_counter() - started, usage.ru_maxrss / 1e3


def main():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data.csv")
        for rows in (200, 100_000, 300_000, 1_000_000):
            # In a process of its own, because a child's peak memory starts at its parent's.
            subprocess.run([sys.executable, __file__, path, str(rows)], check=True)
            if rows == 200:
                measured(path, "--test", "all")  # so that compiling is not timed
            print("{:>9,} rows, default set: {:.2f} s, {:.0f} MB".format(rows, *measured(path)))
        print("floor at 1,000,000 rows: 10 s, 1500 MB")
        print(
            "1,000,000 rows, --test all: {:.2f} s, {:.0f} MB".format(
                *measured(path, "--test", "all")
            )
        )
        smooths = ("--test", "smooth_uniform", "--test", "smooth_cubic")
        for rows, flags in ((20_000, smooths), (5_000, ("--test", "su_wei"))):
            subprocess.run([sys.executable, __file__, path, str(rows)], check=True)
            seconds, megabytes = measured(path, *flags)
            print(f"{rows:,} rows, {' '.join(flags)}: {seconds:.2f} s, {megabytes:.0f} MB")


if __name__ == "__main__":
    write_data(sys.argv[1], int(sys.argv[2])) if len(sys.argv) > 1 else main()
