name: aggregations
_target_: oms.models.aggregations
maps: null # each a group for every observation; null draws them at random
count: 4
groups: 2
seed: 0
