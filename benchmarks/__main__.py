"""`python -m benchmarks [NAME...]`, which `make bench` runs. Each benchmark has a process of its own."""

import os
import subprocess
import sys

NAMES = ("speed", "scaling", "reading", "experiments", "sizing")

if __name__ == "__main__":
    chosen = sys.argv[1:] or NAMES
    if unknown := set(chosen) - {*NAMES, "calibration"}:
        sys.exit(f"There is no benchmark '{unknown.pop()}'. Choose from: {', '.join(NAMES)}, calibration.")
    os.environ.update(OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")  # As `abm` does. It speeds the baselines up too.
    failed = False
    for name in chosen:
        print(f"\n{name}", flush=True)
        code = f"from benchmarks.{name} import main; main()"
        failed |= subprocess.run([sys.executable, "-c", code], check=False).returncode != 0
    sys.exit(failed)
