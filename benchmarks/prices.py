"""The prices in `gofdist/prices/`, each beside the time that its work takes on one core.

python benchmarks/prices.py [checks] [draws] [enumeration] [study]

To change a price changes which method answers some jobs, so change only one that is far out.
"""

import sys
from importlib import import_module

for part in sys.argv[1:] or ("checks", "draws", "enumeration", "study"):
    print(f"\n{part:<52} {'counted':>10} {'measured':>10} {'ratio':>7}")
    for name, counted, measured in import_module(f"prices_{part}").rows():
        print(f"{name:<52} {counted:10.4f} {measured:10.4f} {measured / counted:7.2f}")
