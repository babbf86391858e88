"""`evaluate` with the default recipe on 13 subjects' imagined runs: one core, no cache, from launch to result."""

import os
import sys
from statistics import median

import numpy as np

from benchmarks.common import PEERS, SUBJECTS, mean_and_interval, physionet_folder, report, timed
from tests.support.processes import ROLANDIC

ROUNDS = 7


def run() -> None:
    ours = [*ROLANDIC, "evaluate", "--dataset", "physionet", "--data", physionet_folder(), "--runs", "4,8,12"]
    ours += ["--subjects", ",".join(map(str, SUBJECTS)), "--no-cache", "--jobs", "1"]
    peers = {
        f"pyRiemann at {bands} Hz": [sys.executable, PEERS / "offline.py", bands, physionet_folder(), *SUBJECTS]
        for bands in ("8-30", "8-14,14-22,22-30")
    }
    cores = os.sched_getaffinity(0) if sys.platform == "linux" else set()
    try:
        if cores:
            os.sched_setaffinity(0, {max(cores)})
        own_s, *peers_s = np.array([[timed(each)[0] for each in (ours, *peers.values())] for _ in range(ROUNDS)]).T
    finally:
        if cores:
            os.sched_setaffinity(0, cores)
    report("evaluate", f"{median(own_s):.1f} s")
    for name, peer_s in zip(peers, peers_s, strict=True):
        figures = f"{median(peer_s):.1f} s; ours takes {mean_and_interval(own_s / peer_s, '.2f')} of that"
        report(name, figures, "at most 1", np.mean(own_s / peer_s) <= 1)
