"""How time and memory grow with the homes and the period, on the bundled synthetic home-batteries."""

from benchmarks.measure import Process, abm_run, report


def beyond_inputs_mb(run: Process) -> float:
    """The inputs are each home's load and PV, and two prices, at eight bytes a slot."""
    return run.peak_mb - 8e-6 * run.summary["period"]["slots"] * (2 * run.summary["households"] + 2)


def main() -> None:
    abm_run("home-batteries", "period.end=2025-01-03")  # Warms numba's cache.
    hundred, thousand = (abm_run("home-batteries", f"households.0.count={count}") for count in (100, 1000))
    detail = f"{thousand.seconds:.1f} s against {hundred.seconds:.1f} s"
    report("time a home, 1,000 homes against 100", thousand.seconds / hundred.seconds / 10, detail, most=1.3)
    report("peak memory of 1,000 homes for a year", thousand.peak_mb / 1000, "", most=2, unit=" GB")
    decade = abm_run("home-batteries", "households.0.count=100", "period.end=2035-01-01")
    detail = f"{decade.seconds:.1f} s against {hundred.seconds:.1f} s, for 100 homes"
    report("time, ten years against one", decade.seconds / hundred.seconds, detail, most=11)
    long_mb, short_mb = beyond_inputs_mb(decade), beyond_inputs_mb(hundred)
    detail = f"{long_mb:.0f} MB against {short_mb:.0f} MB"
    report("memory beyond the inputs, ten years against one", long_mb / short_mb, detail, most=1.5)
