"""The study file: its model, its validation, and the cases of a campaign."""

from ess_pipeline.study.model import Study

__all__ = ["Study"]
