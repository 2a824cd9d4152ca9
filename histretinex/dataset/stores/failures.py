"""Tell the kinds of a driver's errors apart, and describe them without any secret.

Each driver reports HTTP's status in a place of its own, often in an error that it has wrapped.
"""

import errno
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Literal

from histretinex.io import disks

_SECRET = re.compile("secret|token|passw|key|credential|connection_string|auth|sas", re.IGNORECASE)
_SIGNED = re.compile(r"((?:signature|sig|token|credential)=)[^&\s'\"]+", re.IGNORECASE)
# The names of errors, and the codes of S3 and Azure, that concern every request alike.
_BAD_CREDENTIALS = re.compile(
    "Credentials|Authentication|Unauthorized|GatedRepo|RefreshError|NoSuchBucket|ContainerNotFound"
    "|ExpiredToken|InvalidToken|InvalidAccessKeyId|SignatureDoesNotMatch|TokenRefreshRequired"
    "|AllAccessDisabled|AccountProblem|AccountIsDisabled|RequestTimeTooSkewed"
)
_BUSY = re.compile("RequestTimeout|SlowDown|Throttl|OperationAborted|ConditionalRequestConflict")

Kind = Literal["full", "missing", "exists", "long name", "object refused", "refused", "outage"]


def kind_of(error: Exception, writes: bool) -> Kind:
    """Classify the error of a request. Only an "outage" is worth another try."""
    causes = list(_causes(error))
    status = next(filter(None, map(_status, causes)), 0)
    names = " ".join(f"{type(one).__name__} {_code(one)}" for one in causes)
    if disks.full_or_read_only(error):
        return "full"
    if isinstance(error, FileExistsError) or status == 412:
        return "exists"
    if getattr(error, "errno", None) == errno.ENAMETOOLONG or "KeyTooLong" in names:
        return "long name"
    if status == 401 or _BAD_CREDENTIALS.search(names):
        return "refused"
    if status in (408, 429) or _BUSY.search(names) or (status >= 500 and status != 501):
        return "outage"
    if status == 404 or (isinstance(error, FileNotFoundError) and status < 400):
        return "refused" if writes else "missing"
    if 400 <= status < 500 or isinstance(error, PermissionError) or "Forbidden" in names:
        return "object refused"
    unsupported = isinstance(error, NotImplementedError | TypeError) or "ParamValidation" in names
    invalid = getattr(error, "errno", None) == errno.EINVAL
    return "refused" if unsupported or invalid or status == 501 else "outage"


def operation(error: Exception) -> str:
    """Return the name of the request to S3 that failed, such as "HeadObject", or else ""."""
    return next(filter(None, (getattr(one, "operation_name", "") for one in _causes(error))), "")


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    for _ in range(8):
        if error:
            yield error
            error = error.__cause__


def _status(error: Any) -> int:
    if isinstance(response := getattr(error, "response", None), dict):  # botocore
        return int(response.get("ResponseMetadata", {}).get("HTTPStatusCode", 0))
    if type(error) is OSError and str(error).startswith("Forbidden"):  # gcsfs
        return 403
    places = [getattr(error, name, None) for name in ("status_code", "status", "code")]
    places.append(getattr(response, "status_code", None))
    return next((one for one in places if isinstance(one, int) and 400 <= one < 600), 0)


def _code(error: Any) -> str:
    if isinstance(response := getattr(error, "response", None), dict):
        return str(response.get("Error", {}).get("Code", ""))
    return str(getattr(error, "error_code", ""))


def describe(error: Exception, options: Mapping[str, Any], secrets: Iterable[str]) -> str:
    """Describe an error without these secrets, or those in the options or the environment."""
    hidden = [*secrets, *_secrets_in(options)]
    hidden += [value for value in _secrets_in(os.environ) if len(value) >= 8]
    message = _SIGNED.sub(r"\1***", str(error) or type(error).__name__)
    for secret in sorted(filter(None, hidden), key=len, reverse=True):
        message = message.replace(secret, "***")
    return " ".join(re.sub(r"(https?://[^\s?'\"]*)\?[^\s'\"]*", r"\1", message).split())


def _secrets_in(values: Mapping[str, Any], named: bool = False) -> Iterator[str]:
    for name, value in values.items():
        if isinstance(value, Mapping):
            yield from _secrets_in(value, named or bool(_SECRET.search(str(name))))
        elif isinstance(value, str) and (named or _SECRET.search(str(name))):
            yield value
