"""Our own exceptions. Other misuse raises ValueError or TypeError."""


class BackendError(RuntimeError):
    """A backend or device cannot be used. The message says why, and what to do."""


class UnknownBackendError(BackendError, ValueError):
    """No backend has that name, which is also a bad argument."""
