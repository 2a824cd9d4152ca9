"""Output folders, local and remote, and the ledger that records what each output was made from."""
