"""Filling in a template. Everything put into it is escaped."""

from typing import Any
from urllib.parse import quote

from jinja2 import Environment, PackageLoader, StrictUndefined

from ess_pipeline.report import formats
from ess_pipeline.results.summary import is_curtailment

FILTERS = (
    "amount",
    "bus_label",
    "count",
    "money",
    "number",
    "option_name",
    "percent",
    "plain",
    "precise",
    "site_label",
)


def render(template: str, **context: Any) -> str:
    environment = Environment(
        loader=PackageLoader("ess_pipeline.report"),
        autoescape=True,
        undefined=StrictUndefined,
        lstrip_blocks=True,
        finalize=lambda value: formats.UNKNOWN if value is None else value,
    )
    environment.filters |= {name: getattr(formats, name) for name in FILTERS}
    environment.filters["report_url"] = lambda case: f"./{quote(case, safe='')}/report.html"
    environment.tests["curtailment"] = is_curtailment
    return environment.get_template(template).render(context).lstrip()
