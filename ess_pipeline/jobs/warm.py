"""A process that has the libraries loaded and forks the jobs of one run, which saves each of them seconds of imports.

It is a shortcut only. A job that cannot reach it, on a cluster or on a system without `fork`, runs by itself.
Jobs ask through a socket file in a folder of the user's own, so this module imports next to nothing.
"""

import atexit
import multiprocessing
import os
import select
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
from contextlib import suppress
from importlib import import_module
from pathlib import Path

#: The environment variable with the socket's path.
ADDRESS = "ESS_PIPELINE_WARM"
#: What is imported before any job, and what once a job of that stage has begun. Each is a little ahead of its use.
FIRST = ["jobs.run", "jobs.stages", "measurements.prepare"]
AHEAD = {
    "measurements": ["forecast.demand", "forecast.pv", "grid.profiles", "scenarios.selection"],
    "scenarios": ["analysis.sensitivity", "analysis.need.on_timeline"],
    "optimise": ["analysis.sensitivity", "results.write"],
    "validate": ["report.study", "tracking.runs"],
}
#: glibc hands large blocks back to the system at once, so every temporary array would be paged in anew.
ALLOCATOR = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**26)}


def start() -> None:
    """For Snakemake's own process. The jobs find the address in the environment that they inherit."""
    if multiprocessing.get_start_method() != "fork":
        return
    folder = tempfile.mkdtemp(prefix="ess-pipeline-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    with suppress(OSError), socket.socket(socket.AF_UNIX) as door:
        door.bind(address := str(Path(folder, "jobs")))
        door.listen()
        command = [sys.executable, "-P", str(Path(__file__).with_name("launch.py")), "warm", str(door.fileno())]
        server = subprocess.Popen(command, stdin=subprocess.PIPE, pass_fds=[door.fileno()], env=ALLOCATOR | os.environ)
        atexit.register(server.kill)
        os.environ[ADDRESS] = address


def ask(words: list[str]) -> int | None:
    """The exit code of the job `STAGE KEY THREADS`, or None if it is still to be run."""
    if ADDRESS not in os.environ:
        return None
    with suppress(OSError, ValueError), socket.socket(socket.AF_UNIX) as line:
        line.connect(os.environ[ADDRESS])
        line.sendall(" ".join([*words, str(os.getpid())]).encode())
        return int(line.recv(16))
    return None


def serve(descriptor: int) -> None:
    """Until the standard input closes, which it does however Snakemake ends."""
    from ess_pipeline.processes import one_thread_per_library

    one_thread_per_library()
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    door, waiting = socket.socket(fileno=descriptor), list(FIRST)
    while sys.stdin not in (ready := select.select([sys.stdin, door], [], [], 0 if waiting else None)[0]):
        if ready and not set(waiting) & set(FIRST):
            with door.accept()[0] as line:
                waiting += AHEAD.get(_fork_job(line, door), [])
        else:
            import_module(f"ess_pipeline.{waiting.pop(0)}")
    shutil.rmtree(Path(door.getsockname()).parent, ignore_errors=True)


def _fork_job(line: socket.socket, door: socket.socket) -> str:
    """Returns its stage. It ends with the process that asked for it."""
    import psutil

    from ess_pipeline.jobs.run import supervise

    stage, key, threads, asker = line.recv(1024).decode().split()
    # A scheduler may start a job on this very machine. It must then stay where it was put.
    is_ours = False
    with suppress(psutil.Error):
        is_ours = psutil.Process().parent() in psutil.Process(int(asker)).parents()
    if is_ours and not os.fork():
        try:
            door.close()
            signal.signal(signal.SIGCHLD, signal.SIG_DFL)
            line.sendall(str(supervise(stage, key, int(threads), int(asker))).encode())
        finally:
            os._exit(0)
    return stage
