"""Trace the method's Array API code, so that a backend can compile it into one kernel.

On 256 numbers, calling an operation costs far more than its arithmetic. So a `Backend.per_frame`
function is run once on placeholder arrays that log each operation, as under `jax.jit`.

`trace` holds the log, `namespace` the functions that write to it, and `scalars` the placeholders
for Python numbers. `call` traces a whole call and caches what is compiled from it. `graph` and
`fusion` optimise a trace for a code generator.
"""
