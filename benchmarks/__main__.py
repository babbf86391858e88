"""Runs the benchmarks that are named on the command line, or else all those of speed."""

import argparse
import compileall
import os
import platform
from importlib import import_module

from benchmarks.common import ROOT, report, steal_meter

SPEED = ["latency", "stages", "compute", "wide", "headsets", "footprint", "evaluation", "scaling", "recovery"]
ACCURACY = ["accuracy", "commands", "questions", "later", "daily", "transfer", "builtin", "calibration"]
LONG = ["soak", *ACCURACY, "loss", "wireless"]

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=f"Without names: all but {LONG}.")
parser.add_argument("names", nargs="*", metavar="NAME", help=" ".join(SPEED + LONG))
names = parser.parse_args().names or SPEED
if unknown := set(names) - {*SPEED, *LONG}:
    parser.error(f"no such benchmark: {', '.join(unknown)}")
print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
compileall.compile_dir(ROOT / "rolandic", quiet=1)  # as an install has done for the peers
for name in names:
    print(f"\n## {name}", flush=True)
    stolen = steal_meter()
    import_module(f"benchmarks.{name}").run()
    report("the cores' time", stolen())
