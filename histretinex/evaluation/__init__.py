"""Scoring picture files against others of the same name. Internal: `evaluate` is its face."""
