"""HistRetinex in the Array API; see docs/method.md. Every array has the batch axis first.

pixels -> priors -> solver (on model) -> exposure -> relight -> matching -> curve -> pixels
"""
