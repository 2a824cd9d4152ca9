"""Build the command line that the preview page offers, quoted for the user's shell."""

import os
import re
import shlex
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any


def enhance_command(paths: Iterable[Path], options: Mapping[str, Any], output: str = "") -> str:
    """Return the command that enhances the paths with these options, for this system's shell."""
    words = [f".{os.sep}{path}" if str(path)[0] in "-~" else str(path) for path in paths]
    words += ["-o", output] if output else []
    for name, value in options.items():
        if isinstance(value, bool):
            words.append(f"--{name}" if value else f"--no-{name}")
        elif (name, value) == ("denoise", "fast"):
            words.append("--denoise-fast")
        else:
            text = str(value).removesuffix(".0")
            words += ["--denoise-strength" if name == "denoise" else f"--{name}", text]
    quote = for_powershell if os.name == "nt" else for_posix
    return " ".join(["histretinex", "enhance", *map(quote, words)])


def for_posix(word: str) -> str:
    """Quote a word, with octal escapes if it has control characters."""
    if word.isprintable():
        return shlex.quote(word)
    plain = (chr(b) if chr(b).isalnum() and b < 128 else f"\\{b:03o}" for b in os.fsencode(word))
    return f"$'{''.join(plain)}'"


def for_powershell(word: str) -> str:
    """Quote a word. PowerShell treats curly quotes as quotes too; doubling escapes each."""
    if re.fullmatch(r"(--?[a-z][a-z-]*)|[\w.\\:][\w.\\:-]*", word):
        return word
    return "'" + re.sub("['\u2018-\u201b]", r"\g<0>\g<0>", word) + "'"
