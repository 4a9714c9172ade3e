#!/usr/bin/env bash
# Runs a sweep on Ray across a Slurm allocation, and goes on where it stopped after a requeue.
# With OMS's environment active, in a folder that the nodes share:
#
#   sbatch --nodes 4 --cpus-per-task 16 sweep.sbatch +experiment=memory_suite
#
#SBATCH --ntasks-per-node=1
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail

cpus=${SLURM_CPUS_PER_TASK:-1}
if ((SLURM_JOB_NUM_NODES == 1)); then
  exec oms run -m "ray.workers=$cpus" "$@"
fi

export RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=http://127.0.0.1:9/
RAY_AUTH_TOKEN=$(python -c 'import secrets; print(secrets.token_hex(32))') # keeps the cluster's other users out
export RAY_AUTH_TOKEN
export RAY_GRACEFUL_SHUTDOWN_DRAIN_TIMEOUT_S=0 # else the nodes hold the allocation for 30 s after the sweep

# Ray probes cloud metadata addresses unless its home holds this file.
ray_home=$PWD/oms-results/.ray-home
mkdir -p "$ray_home" && echo '{}' >"$ray_home/ray_bootstrap_config.yaml"

address_of() {
  getent ahostsv4 "$(scontrol show node "$1" | grep -oP 'NodeAddr=\K\S+')" | awk 'NR == 1 {print $1}'
}

start_ray_on() {
  srun --nodes=1 --ntasks=1 --nodelist="$1" --cpus-per-task="$cpus" \
    env HOME="$ray_home" PYTHONUSERBASE="${PYTHONUSERBASE:-$HOME/.local}" XDG_CACHE_HOME="${XDG_CACHE_HOME:-$HOME/.cache}" \
    ray start --block --num-cpus "$cpus" --object-store-memory 500000000 --dashboard-agent-listen-port 0 \
    --min-worker-port 0 --max-worker-port 0 --node-ip-address "$(address_of "$1")" "${@:2}" >/dev/null &
}

mapfile -t nodes < <(scontrol show hostnames "$SLURM_JOB_NODELIST")
head=$(address_of "${nodes[0]}") # the first node also runs this script
port=$((20000 + (SLURM_JOB_ID * 10 + ${SLURM_RESTART_COUNT:-0}) % 10000))

start_ray_on "${nodes[0]}" --head --port "$port" --include-dashboard false
for _ in {1..120}; do
  (: <"/dev/tcp/$head/$port") 2>/dev/null && break
  sleep 1
done
for node in "${nodes[@]:1}"; do
  start_ray_on "$node" --address "$head:$port"
done

exec oms run -m "ray.address=$head:$port" "$@"
