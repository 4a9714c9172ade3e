#!/usr/bin/env bash
# Two Ray nodes and an MLflow server on PostgreSQL, each with its own network and disk. One node's link is cut mid-sweep.
# Needs Debian's postgresql and iproute2, and psycopg.
source "$(dirname "$0")/common.sh"
server=10.77.0.1 head=10.77.0.2 node=10.77.0.3
store=http://$server:5000

ip link add bridge type bridge && ip addr add $server/24 dev bridge && ip link set bridge up
for name in head node; do
  ip netns add $name
  ip link add to-$name type veth peer name eth0 netns $name
  ip link set to-$name master bridge up
  ip -n $name addr add "${!name}/24" dev eth0 && ip -n $name link set eth0 up && ip -n $name link set lo up
done

postgres=$(echo /usr/lib/postgresql/*/bin)
(cd /mnt && runuser -u postgres -- "$postgres/initdb" -A trust -D /mnt/database >/dev/null &&
  runuser -u postgres -- "$postgres/pg_ctl" -D /mnt/database -o "-k /mnt" -l /mnt/postgres.log -w start >/dev/null)
(cd /mnt && MLFLOW_SERVER_ENABLE_JOB_EXECUTION=false exec mlflow server --host $server --port 5000 --workers 1 \
  --backend-store-uri postgresql+psycopg://postgres@127.0.0.1/postgres --artifacts-destination /mnt/artifacts) &>/mnt/mlflow.log &

export RAY_AUTH_MODE=token RAY_AUTH_TOKEN=$RANDOM$RANDOM$RANDOM
# Runs a command in a node's network, on a disk that is that node's alone. The installed software is shared.
on() {
  ip netns exec "$1" unshare --mount --uts bash -ec "hostname $1; mount -t tmpfs none /mnt; mkdir \$HOME; cd /mnt
    echo '{}' >\$HOME/ray_bootstrap_config.yaml; $2"
}
ray="ray start --num-cpus 1 --object-store-memory 200000000"
finished() { (($(oms export tracking.uri=$store | grep -c ,finished,) >= $1)); }

on node "$ray --block --node-ip-address $node --address $head:6379" &>/run/node.log &
on head "$ray --head --node-ip-address $head --port 6379 --include-dashboard false >/dev/null
  until [[ -e /run/go ]]; do sleep 1; done
  cp '$root'/examples/{delivery.pomdp,my_model.py} .
  oms run -m ${sweep[*]@Q} ray.address=$head:6379 tracking.uri=$store" &>/run/driver.log &
driver=$!
trap 'tail -n 20 /run/driver.log' EXIT
wait_until grep -q "runtime started" /run/node.log
wait_until oms status tracking.uri=$store
touch /run/go

wait_until finished 2
ip link set to-node down
wait $driver
grep -q "lost its worker" /run/driver.log
unset RAY_AUTH_MODE RAY_AUTH_TOKEN
compare_with_undisturbed $store
