"""Machine code for `Backend.per_frame` functions, generated from their traces."""
