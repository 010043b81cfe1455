"""The functions that `abm` exports and the commands call: they join the work to its report."""
