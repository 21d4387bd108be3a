"""``python -m benchmarks [NAME ...]`` runs the named benchmarks, or all of them."""

import sys
from importlib import import_module

from benchmarks.harness import machine

NAMES = ("small_weibull", "flexible_hazards", "clusters", "classical")

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(NAMES):
        raise SystemExit(f"Unknown benchmark {', '.join(sorted(unknown))}. Choose from {', '.join(NAMES)}.")
    print(machine())
    for name in sys.argv[1:] or NAMES:
        module = import_module(f"benchmarks.{name}")
        print(f"\n{module.__doc__}")
        module.main()
