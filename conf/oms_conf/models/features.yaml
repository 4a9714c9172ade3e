name: features
_target_: oms.models.features
subsets: null
max_size: null
