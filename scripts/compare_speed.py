"""Compare two builds: `python compare_speed.py LOCAL_PYTHON WHEEL_PYTHON`. They take turns."""

import json
import os
import statistics
import subprocess
import sys

ROUNDS = int(os.environ.get("ROUNDS", 3))
LOADS = {
    "BFADD, batches": "--command BFADD",
    "HLLADD, batches": "--command HLLADD",
    "CMSINCR, batches": "--command CMSINCR",
    "TDADD, batches": "--command TDADD",
    "BFADD, singly, many keys": "--command BFADD --batch 1 --pipeline 256 --keys 1000",
}


def speed(python: str, flags: str) -> float:
    command = [python, "-P", "-m", "sketchd", "bench", "load", "--json", "--seconds", "1"]
    done = subprocess.run([*command, *flags.split()], stdout=subprocess.PIPE, check=True)
    return float(json.loads(done.stdout)["items_per_second"])


if __name__ == "__main__":
    print(f"{'million items a second':26}{'local':>8}{'wheel':>8}{'ratio':>8}")
    for name, flags in LOADS.items():
        rounds = [[speed(python, flags) for python in sys.argv[1:]] for _ in range(ROUNDS)]
        local, wheel = (statistics.median(side) / 1e6 for side in zip(*rounds, strict=True))
        print(f"{name:26}{local:8.1f}{wheel:8.1f}{wheel / local:8.2f}", flush=True)
