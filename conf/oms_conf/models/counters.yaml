name: counters
_target_: oms.models.counters
watch: ??? # a list of observations for each counter
limit: 4
