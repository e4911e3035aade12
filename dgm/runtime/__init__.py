"""Where tasks run, the run folder, progress and the result type."""
