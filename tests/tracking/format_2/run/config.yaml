format: 1
effort: 1
env:
  name: custom
  _target_: my_env.blinker
models:
  name: windows
  _target_: oms.models.windows
  lengths:
  - 3
  actions: false
  rewards: false
extra_models: {}
algorithm:
  name: oms
  _target_: oms.agents.OMS
  delta: 0.05
  counts: all
  confidence: oms
  radius_scale: 1.0
  penalty_scale: 1.0
  test_scale: 1.0
horizon: 20
tracking:
  uri: null
  experiment: oms
  points: 4
  report: true
ray:
  address: null
  workers: null
  cpus_per_job: 1
  memory_per_job_gb: null
  retries: 3
sweep:
  name: null
  dry_run: false
  fresh: false
  fail_fast: false
  time_limit: null
  checkpoint_seconds: 10
  lease_seconds: 60
  paired: []
  cases: []
tune:
  trials: 40
  batch: 4
  sampler: tpe
  seed: 0
  metric: pseudo_regret
  average_over:
  - env
  fresh_seeds: 10
seed: 0
