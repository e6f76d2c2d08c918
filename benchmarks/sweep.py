"""The sweep of hostile designs in tests/hostile.py, at length. It exits 1 if any answers disagree.

python benchmarks/sweep.py [DESIGNS [FIRST SEED]]
"""

import logging
import sys
from collections import Counter
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from hostile import KINDS, disagreements


def main(n_designs=2000, first=0):
    logging.disable(logging.WARNING)
    compared, failed = Counter(), Counter()
    for seed in range(first, first + n_designs):
        audit = disagreements(seed)
        compared += audit.compared
        for fault in audit.faults:
            failed[fault[0]] += 1
            print(seed, KINDS[seed % len(KINDS)].__name__, *fault, flush=True)
    print(f"{'Rule':50}{'Compared':>10}{'Failed':>8}")
    for rule, count in sorted(compared.items()):
        print(f"{rule:50}{count:10,}{failed[rule]:8,}")
    return int(bool(failed))


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
