"""The stages that compute. A rule here is the whole declaration of its stage.

input    The stages that it reads. With `when` or `unless`, only if those study keys are set, or not.
params   The study keys that it depends on, by their start, besides those of its inputs.

A job's folder is named by a hash of both and of the code, so cases share work and no result goes stale. Each rule
calls the function of its own name in ess_pipeline/jobs/stages.py. Memory and run time (minutes) are for clusters.
"""

from ess_pipeline.jobs.declare import COMMAND, done_file, log_file, study_keys

result_of = STUDY.result_of
RUNNING_COSTS = ("costs.reserve", "costs.losses", "costs.curtailment", "costs.years", "costs.discount_rate", "plants")
NAMED_BUSES = ("storage.candidates", "storage.site_limits", "storage.fixed", "limits.levels")
VOLTAGES = ("limits.voltage", "limits.network_voltages")
OPERATION = ("limits", "method", "schedule", "pv.power_factor")


wildcard_constraints:
    key="[0-9a-f]{16}",


rule measurements:
    """Read the time series into tables at the study's step."""
    params:
        depends_on=study_keys("site", "data", "time"),
        # Columns of generation that no element follows are left out.
        with_generation=study_keys("grid", when="data.generation"),
    output: done_file("measurements")
    log: log_file("measurements")
    resources: mem_mb=4000, runtime=20
    shell: COMMAND


rule pv:
    """Model PV from the weather, and forecast it."""
    input:
        measurements=result_of("measurements"),
    params:
        depends_on=study_keys("pv", "forecasts.error_percent.pv", but="power_factor"),
    output: done_file("pv")
    log: log_file("pv")
    resources: mem_mb=1000, runtime=10
    shell: COMMAND


rule demand:
    """Forecast the loads and the measured generation."""
    input:
        measurements=result_of("measurements"),
    params:
        depends_on=study_keys("forecasts.error_percent", but=".pv"),
    output: done_file("demand")
    log: log_file("demand")
    resources: mem_mb=2000, runtime=20
    shell: COMMAND


rule network:
    """Read the grids, and join them into one network."""
    params:
        depends_on=study_keys("grid", "growth", "plants", "taps", "limits.tap_range", "limits.ratings", but=".reserve_"),
        generation=study_keys("data.generation."),
    output: done_file("network")
    log: log_file("network")
    priority: 1  # Bad input shows before any long job starts.
    resources: mem_mb=2000, runtime=20
    shell: COMMAND


rule choices:
    """Check the buses and voltage levels that the study names."""
    input:
        network=result_of("network"),
    params:
        depends_on=study_keys(*NAMED_BUSES, *VOLTAGES),
    output: done_file("choices")
    log: log_file("choices")
    priority: 1  # Bad input shows before any long job starts.
    resources: mem_mb=1000, runtime=10
    shell: COMMAND


rule projects:
    """List what may be built besides storage, and check it."""
    input:
        network=result_of("network"),
    params:
        depends_on=study_keys("reinforcement", "costs.years", "costs.discount_rate", *NAMED_BUSES),
    output: done_file("projects")
    log: log_file("projects")
    priority: 1  # Bad input shows before any long job starts.
    resources: mem_mb=2000, runtime=20
    shell: COMMAND


rule outages:
    """Check the outages that the study lists."""
    input:
        network=result_of("network"),
    params:
        depends_on=study_keys("security.outages", "reinforcement.projects"),
    output: done_file("outages")
    log: log_file("outages")
    priority: 1  # Bad input shows before any long job starts.
    resources: mem_mb=2000, runtime=10
    shell: COMMAND


rule profiles:
    """Match the time series to the loads and plants."""
    input:
        measurements=result_of("measurements"),
        pv=result_of("pv"),
        demand=result_of("demand"),
        network=result_of("network"),
    output: done_file("profiles")
    log: log_file("profiles")
    resources: mem_mb=2000, runtime=10
    shell: COMMAND


rule bounded:
    """Check that the grid or a cap bounds every battery that pays in the markets."""
    input:
        network=result_of("network"),
        profiles=result_of("profiles"),
        choices=result_of("choices"),
    params:
        depends_on=study_keys("storage", "costs", "markets", "horizon"),
    output: done_file("bounded")
    log: log_file("bounded")
    priority: 1  # Bad input shows before any long job starts.
    resources: mem_mb=2000, runtime=20
    shell: COMMAND


rule scenarios:
    """Pick the days to plan on."""
    input:
        network=result_of("network"),
        profiles=result_of("profiles"),
    params:
        depends_on=study_keys("scenarios"),
    output: done_file("scenarios")
    log: log_file("scenarios")
    priority: 1  # Bad input shows before any long job starts.
    resources: mem_mb=3000, runtime=30
    shell: COMMAND


rule schedule:
    """Make the day-ahead schedule: of every day for the year check, else of the days planned on."""
    input:
        network=result_of("network"),
        profiles=result_of("profiles"),
        scenarios=result_of("scenarios", unless="year.check"),
    params:
        depends_on=study_keys("limits", "prices_reserve", but="substation_power_factor"),
    output: done_file("schedule")
    log: log_file("schedule")
    threads: STUDY.threads
    resources: mem_mb=4000, runtime=240
    shell: COMMAND


rule linearise:
    """Linearise the grids at the planned days' schedule."""
    input:
        network=result_of("network"),
        schedule=result_of("schedule"),
        scenarios=result_of("scenarios"),
    output: done_file("linearise")
    log: log_file("linearise")
    resources: mem_mb=2000, runtime=10
    shell: COMMAND


rule without_storage:
    """Screen the timeline with nothing built: every step, in each year, intact and after each outage."""
    input:
        network=result_of("network"),
        profiles=result_of("profiles"),
        scenarios=result_of("scenarios"),
        schedule=result_of("schedule"),
        outages=result_of("outages", when="security.outages"),
    params:
        depends_on=study_keys(*RUNNING_COSTS, *OPERATION, "security", "horizon", "year.check"),
        price_of_losses=study_keys("markets.energy_price_factor", when="data.energy_prices"),
        operated_years=study_keys("storage.fade_per_year", "storage.life_years", when="storage.fade_per_year"),
        outages_may_name=study_keys("reinforcement.projects", when="security.outages"),
    output: done_file("without_storage")
    log: log_file("without_storage")
    threads: STUDY.threads
    resources: mem_mb=6000, runtime=720
    shell: COMMAND


rule need:
    """State what breaks with nothing built, in every year, and what to tender."""
    input:
        network=result_of("network"),
        profiles=result_of("profiles"),
        scenarios=result_of("scenarios"),
        schedule=result_of("schedule"),
        without_storage=result_of("without_storage"),
    output: done_file("need")
    log: log_file("need")
    threads: STUDY.threads
    resources: mem_mb=6000, runtime=720
    shell: COMMAND


rule optimise:
    """Site and size the batteries until the timeline holds, or operate the given ones."""
    input:
        network=result_of("network"),
        profiles=result_of("profiles"),
        scenarios=result_of("scenarios"),
        schedule=result_of("schedule"),
        choices=result_of("choices"),
        bounded=result_of("bounded", when="in_markets"),
        linearise=result_of("linearise"),
        without_storage=result_of("without_storage"),
    params:
        depends_on=study_keys("storage", "costs", "markets"),
    output: done_file("optimise")
    log: log_file("optimise")
    threads: STUDY.threads
    resources: mem_mb=8000, runtime=1440
    shell: COMMAND


rule reinforce:
    """Choose the projects and their years: the best mix with storage, and the best plan without."""
    input:
        network=result_of("network"),
        profiles=result_of("profiles"),
        scenarios=result_of("scenarios"),
        schedule=result_of("schedule"),
        projects=result_of("projects"),
        without_storage=result_of("without_storage"),
        need=result_of("need"),  # For the years that it has screened.
        optimise=result_of("optimise"),
    output: done_file("reinforce")
    log: log_file("reinforce")
    threads: STUDY.threads
    resources: mem_mb=8000, runtime=1440
    shell: COMMAND


rule without_markets:
    """Plan the same study without the markets' revenue, for an operator who may not trade."""
    input:
        network=result_of("network"),
        profiles=result_of("profiles"),
        scenarios=result_of("scenarios"),
        schedule=result_of("schedule"),
        projects=result_of("projects", when="reinforces"),
        without_storage=result_of("without_storage"),
        optimise=result_of("optimise"),
        reinforce=result_of("reinforce", when="reinforces"),
    output: done_file("without_markets")
    log: log_file("without_markets")
    threads: STUDY.threads
    resources: mem_mb=8000, runtime=1440
    shell: COMMAND


rule without_outages:
    """Plan the same study without its outages, for what they cost."""
    input:
        network=result_of("network"),
        profiles=result_of("profiles"),
        scenarios=result_of("scenarios"),
        schedule=result_of("schedule"),
        choices=result_of("choices"),
        projects=result_of("projects", when="reinforces"),
        without_storage=result_of("without_storage"),
        reinforce=result_of("reinforce", when="reinforces"),  # For the networks that it has screened.
        optimise=result_of("optimise", when="in_markets"),
        without_markets=result_of("without_markets", when="in_markets"),
    params:
        depends_on=study_keys("storage", "costs"),
    output: done_file("without_outages")
    log: log_file("without_outages")
    threads: STUDY.threads
    resources: mem_mb=8000, runtime=1440
    shell: COMMAND


rule sensitivity:
    """Find the part of the plan that the limits need, and what other sizes would save."""
    input:
        network=result_of("network"),
        profiles=result_of("profiles"),
        scenarios=result_of("scenarios"),
        schedule=result_of("schedule"),
        without_storage=result_of("without_storage"),
        optimise=result_of("optimise"),
        reinforce=result_of("reinforce", when="reinforces"),
        without_markets=result_of("without_markets", when="in_markets"),
    output: done_file("sensitivity")
    log: log_file("sensitivity")
    threads: STUDY.threads
    resources: mem_mb=6000, runtime=120
    shell: COMMAND


rule apart:
    """Let each operator plan alone."""
    input:
        network=result_of("network"),
        profiles=result_of("profiles"),
        scenarios=result_of("scenarios"),
        schedule=result_of("schedule"),
        without_storage=result_of("without_storage"),
        optimise=result_of("optimise"),
        reinforce=result_of("reinforce", when="reinforces"),
    output: done_file("apart")
    log: log_file("apart")
    threads: STUDY.threads
    resources: mem_mb=8000, runtime=720
    shell: COMMAND


rule without_foresight:
    """Replay the year step by step, knowing only the envelope, the forecast and the past."""
    input:
        network=result_of("network"),
        profiles=result_of("profiles"),
        scenarios=result_of("scenarios"),
        schedule=result_of("schedule"),
        without_storage=result_of("without_storage"),
        optimise=result_of("optimise"),
        reinforce=result_of("reinforce", when="reinforces"),
    output: done_file("without_foresight")
    log: log_file("without_foresight")
    threads: STUDY.threads
    resources: mem_mb=4000, runtime=720
    shell: COMMAND


rule validate:
    """Write the result tables, and replay them in pandapower."""
    input:
        network=result_of("network"),
        profiles=result_of("profiles"),
        scenarios=result_of("scenarios"),
        schedule=result_of("schedule"),
        measurements=result_of("measurements"),
        pv=result_of("pv"),
        demand=result_of("demand"),
        without_storage=result_of("without_storage"),
        need=result_of("need"),
        optimise=result_of("optimise"),
        projects=result_of("projects", when="reinforces"),
        reinforce=result_of("reinforce", when="reinforces"),
        without_markets=result_of("without_markets", when="in_markets"),
        without_outages=result_of("without_outages", when="security.outages"),
        sensitivity=result_of("sensitivity", unless="years"),
        apart=result_of("apart", when="plan_apart"),
        without_foresight=result_of("without_foresight", when="year.without_foresight"),
    output: done_file("validate")
    log: log_file("validate")
    threads: STUDY.threads
    resources: mem_mb=6000, runtime=120
    shell: COMMAND
