"""The part of a plan that the grid's limits need. The rest only earns, or saves running costs."""

import logging
from copy import deepcopy
from dataclasses import replace

import pandas as pd

from ess_pipeline.model.operation import SIZES
from ess_pipeline.model.sizes import SizeBounds
from ess_pipeline.planning.events import Events
from ess_pipeline.planning.sizing import Sizer
from ess_pipeline.planning.suspects import Suspects
from ess_pipeline.planning.timeline import Timeline
from ess_pipeline.planning.verified import Plan
from ess_pipeline.planning.why import what_sets_sizes

log = logging.getLogger(__name__)

#: A plan may just keep a limit. With exactly its sizes as caps, the cone solver would have no room to work in.
ROOM = 1.001
#: A rest under this share of the cost is rounding.
NO_REST = 0.01


def needed_part(timeline: Timeline, plan: Plan) -> pd.DataFrame:
    """The cheapest sizes, none above the plan's, that hold on its events and on the worst days.

    By bus, for each of its sites: `energy_mwh`, `converter_mva`, and the `limit`, `date` and `event` that set them.
    """
    whole = plan.last.sites.set_index("bus")[SIZES]
    if whole.empty or not timeline.has_earnings:
        return whole.assign(limit="", date="", event=None)
    log.info("Finding the part of the plan that the limits need")
    events = Events(timeline, deepcopy(plan.events), deepcopy(plan.hopeless), spells=dict(plan.spells))
    bounds, suspects = SizeBounds(ROOM * whole.add_prefix("max_")), Suspects(events)
    sizer = Sizer(timeline, bounds, start=plan.last.sites, only_for=events)
    sizer.prices = replace(sizer.prices, per_site=0 * sizer.prices.per_site)
    for sized in sizer.sizings():
        if not sized.converged or sizer.infeasible or events.hopeless != plan.hopeless:
            return whole.assign(limit="", date="", event=None)
        found = sized.sites[-1].set_index("bus")[SIZES].reindex(whole.index, fill_value=0.0).clip(upper=whole)
        rest_eur, whole_eur = (sizer.prices.sites_eur(each.to_numpy()[None]) for each in (whole - found, whole))
        # More events would only ask for more.
        if (rest_eur <= NO_REST * whole_eur).all():
            found = whole
            break
        if not events.add(suspects.failing(sized.sites)):
            break
    return found.join(what_sets_sizes(sized)[["limit", "date", "event"]]).fillna({"limit": "", "date": ""})
