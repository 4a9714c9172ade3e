# What the drills share. Each runs as root, in namespaces of its own: with no route off this machine, with
# a private /run and /mnt, and so that every process that it starts ends with it.
set -euo pipefail
if [[ $$ != 1 ]]; then
  exec unshare --net --mount --pid --fork --mount-proc --kill-child bash "$0"
fi
root=$(realpath "$(dirname "$0")/../..")
ip link set lo up
mount -t tmpfs none /run
mount -t tmpfs -o mode=1777 none /mnt
export HOME=/mnt/home TMPDIR=/mnt RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=http://127.0.0.1:9/
export MLFLOW_DISABLE_TELEMETRY=true MLFLOW_MODEL_CATALOG_URI=
unset RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER MLFLOW_TRACKING_URI
mkdir "$HOME" && echo '{}' >"$HOME/ray_bootstrap_config.yaml"

# With a file and code of the user's, which must reach every node.
sweep=(env=file env.path=delivery.pomdp 'models=[windows,custom]' extra_models.custom._target_=my_model.StepsSince
  +extra_models.custom.observation=fork 'seed=range(0,12)' horizon=2e8 tracking.report=false)

enter_folder() {
  mkdir -p "$1" && cd "$1" && cp "$root"/examples/{delivery.pomdp,my_model.py} .
}

wait_until() {
  for _ in {1..240}; do
    if "$@" >/dev/null 2>&1; then return; fi
    sleep 1
  done
  echo "timed out: $*" >&2
  return 1
}

# Every point of every curve, and every episode, against the same sweep on one machine.
compare_with_undisturbed() {
  (enter_folder /mnt/undisturbed && oms run -m "${sweep[@]}" >/dev/null)
  python - "$1" <<'PYTHON'
import sys

import oms_tracking
from oms_tracking.store.client import Store

disturbed, calm = (oms_tracking.load(uri=uri) for uri in (sys.argv[1], "/mnt/undisturbed/oms-results"))
assert disturbed.final["status"].tolist() == ["finished"] * 12
for table in ("curves", "episodes"):
    assert getattr(disturbed, table).drop(columns="run_id").equals(getattr(calm, table).drop(columns="run_id")), table
assert [run.info.status for run in Store(sys.argv[1]).search("tags.`oms.kind` = 'run'")] == ["FINISHED"] * 12
print("The sweep equals an undisturbed one.")
PYTHON
}
