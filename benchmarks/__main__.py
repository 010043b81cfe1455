"""`python -m benchmarks [NAME...]`, which `make bench` runs. Each benchmark has a process of its own."""

import os
import subprocess
import sys

MODULES = (
    "speed",
    "scaling",
    "reading",
    "experiments",
    "sizing",
    "sharing",
    "stepping",
    "mechanisms",
    "envelopes",
    "game",
    "emhass",
)
AGAINST_RELEASE = ("street", "negative", "gurobi", "highs", "year", "latest", "thousand")
NAMES = (*MODULES, *AGAINST_RELEASE)

if __name__ == "__main__":
    chosen = sys.argv[1:] or NAMES
    if unknown := set(chosen) - {*NAMES, "calibration"}:
        sys.exit(f"There is no benchmark '{unknown.pop()}'. Choose from: {', '.join(NAMES)}, calibration.")
    os.environ.update(OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")  # As `abm` does. It speeds the baselines up too.
    failed = False
    for name in chosen:
        print(f"\n{name}", flush=True)
        module, function = ("release", name) if name in AGAINST_RELEASE else (name, "main")
        code = f"from benchmarks.{module} import {function}; {function}()"
        failed |= subprocess.run([sys.executable, "-c", code], check=False).returncode != 0
    sys.exit(failed)
