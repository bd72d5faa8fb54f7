"""Run every benchmark, or those named as arguments, and print the manual's tables."""

import importlib
import sys

from benchmarks.measure import print_table

FAMILIES = [
    "interpolation",
    "sensitivity",
    "specification",
    "check",
    "measured",
    "jobs",
    "hinfinity",
    "loopshaping",
    "regulation",
    "strong",
    "examples",
    "awkward",
    "startup",
]

if unknown := set(sys.argv[1:]) - set(FAMILIES):
    sys.exit(f"no benchmark {', '.join(sorted(unknown))}; choose from {', '.join(FAMILIES)}")
for name in sys.argv[1:] or FAMILIES:
    module = importlib.import_module(f"benchmarks.{name}")
    print_table(module.TITLE, module.rows())
