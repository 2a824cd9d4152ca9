"""Times and memory on the CPU, each beside a peer in the same run."""
