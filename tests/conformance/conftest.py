import pytest

from tests.conformance.subjects import REFERENCE, SUBJECTS, Subject


@pytest.fixture(params=SUBJECTS, ids=lambda make: make.__name__)
def subject(request):
    return request.param(request)


@pytest.fixture
def backend(subject):
    return subject.backend


@pytest.fixture(scope="session")
def reference():
    """The portable definitions on NumPy, on whole frames."""
    return Subject(REFERENCE)
