"""Which of Snakemake's lines reach the terminal. Its log file in `.snakemake/log/` keeps them all."""

import logging
import re
from collections.abc import Callable

#: Snakemake's events that describe each job and the machine.
DETAILS = ("workflow_started", "resources_info", "job_info", "job_started")
CHATTER = re.compile(
    r"Assuming unrestricted|Building DAG|Using shell|Select jobs|Execute \d|Job \d+ has been submitted|Complete log"
    r"|Elapsed time|Reasons:|$"
)


class Terse(logging.Filter):
    def __init__(self, dry_run: bool, has_complaint: Callable[[], bool]) -> None:
        super().__init__()
        self.has_complaint = has_complaint
        #: A dry run prints its job counts twice, and a real one shows its progress instead.
        self.counts_wanted = dry_run
        self.finished, self.interrupted = "", False

    def filter(self, record: logging.LogRecord) -> bool:
        event, text = getattr(record, "event", None), str(record.msg or "").strip()
        self.interrupted |= text.startswith("Terminating processes on user request")
        if event == "run_info":
            wanted, self.counts_wanted = self.counts_wanted, False
            return wanted
        if event == "job_finished":
            self.finished = text.rpartition(" ")[2].rstrip(")")
            return False
        if event == "progress":
            line = "{done} of {total} steps done: ".format_map(vars(record)) + self.finished
            vars(record).update(event=None, msg=line)
            return self.finished != "all"
        if record.levelno >= logging.WARNING or text.startswith(("Shutting down", "Will exit after")):
            # A job that has said what is wrong, or that the user stopped, needs no account of its exit code.
            return not (self.interrupted or self.has_complaint())
        return event not in DETAILS and not CHATTER.match(text)


def hush(dry_run: bool, has_complaint: Callable[[], bool]) -> None:
    for handler in logging.getLogger("snakemake.logging").handlers:
        if handler.name == "DefaultStreamHandler":
            handler.addFilter(Terse(dry_run, has_complaint))
