"""Many runs: the resumable runner, its engines, and the replications, sweeps and comparisons that are built on it."""
