"""Studies and campaigns as MLflow runs. `runs.track` logs them and `ui.serve` shows them."""

import os

from ess_pipeline.errors import InputError

# MLflow reads these as it is imported, and the UI's server inherits them.
os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
os.environ["MLFLOW_MODEL_CATALOG_URI"] = ""
os.environ.setdefault("MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT", "true")
# By default MLflow retries for minutes, and a retried request can create a run twice. The next call is the retry.
os.environ.setdefault("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")
os.environ.setdefault("MLFLOW_HTTP_REQUEST_TIMEOUT", "10")

#: The tag by which a run is found again, even if it has been renamed. It is written with the run, in one step.
IDENTITY = "ess_pipeline.identity"


class TrackingError(InputError):
    """The tracking server is down, or the store cannot be used. The results are untouched."""
