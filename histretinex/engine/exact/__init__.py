"""Reproducible arithmetic on NumPy, which compiled code can match bit for bit.

IEEE 754 fixes the result of each addition, product, quotient and root. It leaves open the order
of a sum, and the last digit of an exponential. These modules settle both, so that the two CPU
backends give the same result, and "auto" may change from one to the other at any time.

`elementary` has exp, log and pow; `namespace` adds the order of sums; `pairs` and
`relit` have the passes over all pairs of levels.
"""
