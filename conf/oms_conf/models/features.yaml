name: features
_target_: oms.models.features
subsets: null # null is every subset up to max_size
max_size: null
