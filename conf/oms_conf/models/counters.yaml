name: counters
_target_: oms.models.counters
watch: ???
limit: 4
