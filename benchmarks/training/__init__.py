"""The scripts that train the shipped weights."""
