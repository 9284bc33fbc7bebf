"""One experiment and the runs that this package has logged in it. Users' own runs there are left alone."""

import time
from collections import defaultdict
from collections.abc import Iterator

from mlflow.entities import Run, ViewType

from ess_pipeline.tracking import IDENTITY
from ess_pipeline.tracking.store import Store, writer

WRITER = "ess_pipeline.writer"
#: Without this tag the UI opens on its view for language models.
KIND = {"mlflow.experimentKind": "custom_model_development"}
#: Logging a run takes seconds, so one that is still open after this long has lost its process.
ABANDONED_SECONDS = 3600
#: Small pages of runs keep each request to a server within its time limit.
PAGE = 100


class Experiment:
    def __init__(self, store: Store, name: str) -> None:
        self.store = store
        self.client = store.client
        found = self.client.get_experiment_by_name(name)
        self.id: str = (
            found.experiment_id if found else self.client.create_experiment(name, store.artifact_location, KIND)
        )
        self.tags: dict[str, str] = found.tags if found else KIND
        if found and found.lifecycle_stage == "deleted":
            self._restore()
        # Runs are matched here and not by a search filter, in which a name would have to be quoted.
        self._runs: dict[str, list[Run]] = defaultdict(list)
        for run in self._search(ViewType.ALL):
            if IDENTITY in run.data.tags:
                self._runs[run.data.tags[IDENTITY]].append(run)

    def runs(self, identity: str) -> list[Run]:
        """Those that had this identity when the experiment was opened: the live before the deleted, oldest first."""
        return sorted(self._runs.get(identity, []), key=lambda run: (is_deleted(run), run.info.start_time))

    def others(self, run_ids: set[str]) -> list[Run]:
        """Our live runs, but for these."""
        listed = (run for runs in self._runs.values() for run in runs)
        return [run for run in listed if run.info.run_id not in run_ids and not is_deleted(run)]

    def start(self, name: str, identity: str, tags: dict[str, str]) -> Run:
        origin = {"mlflow.user": writer().rpartition("@")[0], "mlflow.source.name": "ess-pipeline", WRITER: writer()}
        return self.client.create_run(self.id, run_name=name, tags={IDENTITY: identity, **origin, **tags})

    def resume(self, run: Run, tags: dict[str, str]) -> Run:
        """Take up an earlier run, also one that was deleted: it keeps its id and the user's notes."""
        if is_deleted(run):
            self.client.restore_run(run.info.run_id)
        for key, value in tags.items():
            if run.data.tags.get(key) != value:
                self.client.set_tag(run.info.run_id, key, value)
        return run

    def discard(self, run: Run) -> None:
        """Move a run to the UI's deleted runs, from where it can be restored."""
        if run.info.status == "RUNNING":
            self.client.set_terminated(run.info.run_id, "KILLED")
        self.client.delete_run(run.info.run_id)

    def is_abandoned(self, run: Run) -> bool:
        """Whether a killed process left it half-logged. On a server, a colleague may be logging it right now."""
        under_our_lock = self.store.file is not None or run.data.tags.get(WRITER) == writer()
        old = time.time() - run.info.start_time / 1000 > ABANDONED_SECONDS
        return run.info.status == "KILLED" or (run.info.status == "RUNNING" and (under_our_lock or old))

    def _restore(self) -> None:
        """A deleted experiment keeps its name, so it has to come back. The runs deleted with it need not."""
        self.client.restore_experiment(self.id)
        for run in list(self._search(ViewType.ACTIVE_ONLY)):
            self.client.delete_run(run.info.run_id)

    def _search(self, view: int) -> Iterator[Run]:
        token = None
        while True:
            page = self.client.search_runs([self.id], run_view_type=view, max_results=PAGE, page_token=token)
            yield from page
            if not (token := page.token):
                return


def is_deleted(run: Run) -> bool:
    return run.info.lifecycle_stage == "deleted"
