"""Installs this checkout into .venv, editable, with the development tools and the versions of constraints.txt.

It runs on any system and needs only Python. Its arguments go to `uv pip install`.
"""

import compileall
import hashlib
import os
import subprocess
import sys
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parent
VENV = CHECKOUT / ".venv"
PYTHON = str(VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python"))
#: What was installed last. The folder counts too, since an environment's commands hold its path.
NOTE = VENV / "installed"


def run(*command: str) -> None:
    if exit_code := subprocess.call(command, cwd=CHECKOUT):
        sys.exit(exit_code)


def has_uv() -> bool:
    return (
        Path(PYTHON).exists() and not subprocess.run([PYTHON, "-m", "uv", "--version"], capture_output=True).returncode
    )


def main(options: list[str]) -> None:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("Python 3.11, 3.12 or 3.13 is needed.")
    if not has_uv():
        run(sys.executable, "-m", "venv", str(VENV))
        run(PYTHON, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", "-c", "constraints.txt", "uv")
    # For where PYTHONDONTWRITEBYTECODE is set.
    compileall.compile_dir(CHECKOUT / "ess_pipeline", quiet=1)

    requirements = b"".join((CHECKOUT / name).read_bytes() for name in ("pyproject.toml", "constraints.txt"))
    wanted = f"{CHECKOUT}\n{hashlib.sha256(requirements).hexdigest()}"
    installed = NOTE.read_text(encoding="utf-8") if NOTE.exists() else ""
    if installed == wanted and not options:
        return
    if installed and not installed.startswith(f"{CHECKOUT}\n"):
        options = [*options, "--reinstall"]
    print("Installing into .venv ...", file=sys.stderr)
    # Without bytecode every job would spend seconds compiling its libraries.
    install = [PYTHON, "-m", "uv", "pip", "install", "--quiet", "--python", PYTHON, "--compile-bytecode"]
    run(*install, "--constraints", "constraints.txt", "--editable", ".[dev]", *options)
    NOTE.write_text(wanted, encoding="utf-8")


if __name__ == "__main__":
    main(sys.argv[1:])
