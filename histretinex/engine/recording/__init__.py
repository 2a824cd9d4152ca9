"""Recording the method's Array API code, so that a backend can replay it in one kernel.

On 256 numbers, calling an operation costs far more than doing it. `Backend.per_frame` functions
are therefore run once on arrays that only write down what is asked of them.
"""
