"""Recording the method's Array API code, so that a backend can make one kernel of it.

On 256 numbers, calling an operation costs far more than doing it. `Backend.per_frame` functions
are therefore run once on arrays that only write down what is asked of them.

`namespace` writes steps on a `tape`; `settings` keeps a call's numbers out of them; `call` finds
or makes the recording for a call; `graph` and `fusion` prepare it for a generator of source code.
"""
