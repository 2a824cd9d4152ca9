"""``histretinex backends``."""

import sys

import click

from histretinex.cli import flags
from histretinex.cli.flags import Option

_PARAMETERS = [
    Option("--check", "Compare each with NumPy's results, and time it.", is_flag=True),
    Option(
        "--benchmark", "Check and time every look on an NVIDIA GPU, for a bug report.", is_flag=True
    ),
    flags.BACKEND,
    flags.DEVICE,
]


@click.command(cls=flags.Command, params=_PARAMETERS)
def backends(check: bool, benchmark: bool, backend: str | None, device: str | None) -> None:
    """List the backends, with the reason for each that cannot be used."""
    from histretinex.engine import registry

    if benchmark:
        from histretinex.cli import gpu_report

        if backend not in (None, "auto", "cupy"):
            raise click.UsageError(f"--benchmark times cupy alone; for {backend}, use --check")
        sys.exit(0 if gpu_report.report(device) else 1)
    if backend or device:
        reasons: dict[str, str | None] = {registry.choose(backend, device).name: None}
    else:
        reasons = registry.available_backends()
    width, passed = max(map(len, reasons)), True
    for name, reason in reasons.items():
        state = "available" if reason is None else f"unavailable: {reason}"
        print(f"{name:{width}}  {state}", flush=True)
        if check and reason is None:
            passed &= _check(name, device)
    if not passed:
        sys.exit(1)


def _check(name: str, device: str | None) -> bool:
    from histretinex.cli import selfcheck

    try:
        results = selfcheck.check(name, device)
    except Exception as error:  # a backend that crashes must not hide the others' results
        print(f"  FAILED  {type(error).__name__}: {error}")
        return False
    width = max(len(result.case) for result in results)
    for case, levels, seconds, passed in results:
        verdict = "ok" if passed else "FAILED"
        print(
            f"  {verdict:6}  {case:{width}}  off by {levels:4.2f} levels  {seconds * 1e3:8.1f} ms"
        )
    return all(result.passed for result in results)
