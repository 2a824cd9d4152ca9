"""From inputs and flags to tasks: what each file is, and what its output is called."""
