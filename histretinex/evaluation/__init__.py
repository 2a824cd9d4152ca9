"""Score picture files against others of the same name, for the `evaluate` subcommand."""
