"""The run folder: checkpoint, journal, history, evaluations, result and lock."""
