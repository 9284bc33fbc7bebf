#!/bin/bash
# Proves profiles/slurm: starts a one-node SLURM, runs a tiny campaign and a single study on it, and checks the results.
# Run as root after `apt-get install slurm-wlm munge iproute2`, with a Python that has the `slurm` extra:
#   PYTHON=.venv/bin/python tests/slurm/run.sh
set -euo pipefail

if [ "${1:-}" != inside ]; then
    # In namespaces of their own the daemons have no network but loopback, and they end when this script does.
    exec unshare --net --mount --uts --pid --fork --kill-child --mount-proc "$0" inside
fi

checkout=$(cd "$(dirname "$0")/../.." && pwd)
python=$("${PYTHON:-$checkout/.venv/bin/python}" -c 'import sys; print(sys.executable)')
work=$(mktemp -d)
stop() {
    [ "$1" = 0 ] || find "$work" -name '*.log' -exec tail -n 40 {} +
    kill $(jobs -p) 2>/dev/null || true
    wait
    rm -rf "$work"
}
trap 'stop $?' EXIT
chmod 755 "$work"
mkdir "$work"/{etc,state,spool}
hostname localhost
ip link set lo up
# The resolver offers SLURM no IPv4 while 127.0.0.1 is the only address.
ip address add 127.0.0.2/8 dev lo

# Snakemake drops SLURM_CONF inside a job, so the file must be in its usual place. Only this namespace sees it there.
unset SLURM_CONF
mount --bind "$work/etc" /etc/slurm
cat >"$work/etc/slurm.conf" <<CONF
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthInfo=socket=$work/munge.socket
StateSaveLocation=$work/state
SlurmdSpoolDir=$work/spool
SlurmctldPidFile=$work/slurmctld.pid
SlurmdPidFile=$work/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_Core_Memory
SchedulerParameters=batch_sched_delay=0
SlurmdParameters=config_overrides
MinJobAge=3600
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2 RealMemory=16000
PartitionName=main Nodes=localhost Default=YES State=UP
CONF

mungekey --create --keyfile "$work/munge.key"
munged --foreground --force --key-file "$work/munge.key" --socket "$work/munge.socket" \
    --pid-file "$work/munged.pid" --seed-file "$work/munge.seed" >"$work/munged.log" 2>&1 &
for _ in $(seq 50); do [ -S "$work/munge.socket" ] && break || sleep 0.1; done
slurmctld -D >"$work/slurmctld.log" 2>&1 &
slurmd -D >"$work/slurmd.log" 2>&1 &
timeout 60 srun true

cd "$work"
export PYTHONPATH=$checkout:$checkout/tests
unset MLFLOW_TRACKING_URI
"$python" - <<'PYTHON'
from pathlib import Path

from tiny_study import write_inputs

wires = {"reinforcement": {"line_eur_per_km": 1e5}, "security": {"outages": "all"}, "year": {"check": True}}
write_inputs(Path(), name="wires", **wires)
Path("study.yaml").rename("wires.yaml")
write_inputs(Path(), name="stages", horizon={"build_years": [2027, 2037], "demand_growth": 0.01})
Path("study.yaml").rename("stages.yaml")
write_inputs(Path(), sweep=[{"name": "a=1, it's $(cheap)"}, {"name": "none", "storage": {"candidates": []}}])
PYTHON

# This cluster keeps no accounts, and its queue is quick.
for study in study wires stages; do
    timeout 900 "$python" -m ess_pipeline.cli run $study.yaml --profile slurm \
        --slurm-status-command squeue --slurm-init-seconds-before-status-checks 1 --seconds-between-status-checks 1
done
squeue --states=COMPLETED --noheader --format='%k %C %m %l' | grep ^rule_ | tee jobs.txt
"$python" - <<'PYTHON'
from collections import Counter
from pathlib import Path

from tiny_study import live_runs, rows, summary

assert [row["status"] for row in rows(Path("results/tiny")).values()] == ["optimal", "infeasible"]
assert [status for _, status in live_runs(Path()).values()] == ["FINISHED"] * 5
assert all(summary(Path("results", name))["status"] == "optimal" for name in ("wires", "stages"))
jobs = [line.split() for line in Path("jobs.txt").read_text().splitlines()]
asked = Counter((name.removeprefix("rule_").partition("_wildcards")[0], *rest) for name, *rest in jobs)
assert asked["optimise", "2", "8000M", "4:00:00"] == 3, asked
assert {"without_storage", "optimise", "reinforce", "without_outages", "sensitivity"} <= {stage for stage, cpus, *_ in asked if cpus == "2"}, asked
assert not {"report", "publish", "track"} & {stage for stage, *_ in asked}, "the MLflow store has one writer"
print(f"The studies ran as {len(jobs)} SLURM jobs.")
PYTHON
