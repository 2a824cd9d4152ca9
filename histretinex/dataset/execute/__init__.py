"""Run tasks: `dispatch` chooses an executor, `runner` keeps it busy, and a `worker` does each."""
