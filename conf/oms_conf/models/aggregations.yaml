name: aggregations
_target_: oms.models.aggregations
maps: null
count: 4
groups: 2
seed: 0
