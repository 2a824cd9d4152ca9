"""The paper, in the Array API alone. Every array has the batch axis first.

pixels -> priors -> solver (on model) -> exposure -> relight -> matching -> curve -> pixels
"""
