#!/usr/bin/env bash
# examples/sweep.sbatch on a Slurm of two nodes on loopback, requeued mid-sweep. Needs Debian's slurm-wlm and iproute2.
source "$(dirname "$0")/common.sh"

mkdir -p /run/munge /mnt/slurm/{state,one,two}
head -c 1024 /dev/urandom >/mnt/slurm/key && chmod 600 /mnt/slurm/key
munged --force --key-file /mnt/slurm/key --log-file /mnt/slurm/munge.log --seed-file /mnt/slurm/seed
export SLURM_CONF=/mnt/slurm/slurm.conf
cat >$SLURM_CONF <<CONF
ClusterName=drill
SlurmctldHost=$(hostname -s)(127.0.0.1)
SlurmUser=root
AuthInfo=cred_expire=10
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SlurmdParameters=config_overrides
StateSaveLocation=/mnt/slurm/state
SlurmdSpoolDir=/mnt/slurm/%n
SlurmdPidFile=/mnt/slurm/%n.pid
SlurmdLogFile=/mnt/slurm/%n.log
SlurmctldLogFile=/mnt/slurm/controller.log
SchedulerParameters=sched_interval=2
NodeName=one NodeHostname=one NodeAddr=127.0.0.2 Port=17001 CPUs=1
NodeName=two NodeHostname=two NodeAddr=127.0.0.3 Port=17002 CPUs=1
PartitionName=all Nodes=ALL Default=YES
CONF
# Slurm looks names up only for a kind of address that some interface beside loopback has.
ip link add unused type bridge && ip addr add 10.77.0.1/32 dev unused && ip link set unused up
trap 'tail -n 30 /mnt/work/slurm-*.out; tail -n 3 /mnt/slurm/*.log' EXIT
slurmctld && slurmd -N one && slurmd -N two

enter_folder /mnt/work
job=$(sbatch --parsable --nodes 2 --cpus-per-task 1 "$root/examples/sweep.sbatch" "${sweep[@]}")
finished() { (($(find oms-results/artifacts -name result.json | wc -l) >= $1)); }
has_ended() { scontrol show job "$job" | grep -qE "JobState=(COMPLETED|FAILED)"; }
either() { has_ended || finished 2; }

wait_until either
scontrol requeue "$job"
wait_until has_ended
scontrol show job "$job" | grep -q "JobState=COMPLETED"
grep -E "^([2-9]|1[01]) of 12 runs are in the store already" "slurm-$job.out"
compare_with_undisturbed /mnt/work/oms-results
