"""`evaluate` with csp-lda on 13 subjects' imagined runs, from launch to result, with no cache."""

import sys
from statistics import median

from benchmarks.common import PEERS, SUBJECTS, physionet_folder, report, timed
from tests.support.processes import ROLANDIC

ROUNDS = 7


def run() -> None:
    ours = [*ROLANDIC, "evaluate", "--dataset", "physionet", "--data", physionet_folder(), "--runs", "4,8,12"]
    ours += ["--subjects", ",".join(map(str, SUBJECTS)), "--recipe", "csp-lda", "--no-cache"]
    commands = [ours, [*ours, "--jobs", "1"], [sys.executable, PEERS / "offline.py", physionet_folder(), *SUBJECTS]]
    rounds = [[timed(command)[0] for command in commands] for _ in range(ROUNDS)]
    parallel, serial, peer = map(median, zip(*rounds, strict=True))
    report(
        "evaluate",
        f"{parallel:.2f} s; the MNE script {peer:.2f} s; {peer / parallel:.1f} × faster",
        "3 ×",
        peer / parallel >= 3,
    )
    report("evaluate --jobs 1", f"{serial:.2f} s; {peer / serial:.1f} × faster")
