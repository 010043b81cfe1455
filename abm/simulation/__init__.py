"""The Mesa model on its SimPy clock, its recording, its checkpoints and its run folder."""
