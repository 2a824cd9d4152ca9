"""The compiled primitives, each named after the module of `method` that defines it."""
