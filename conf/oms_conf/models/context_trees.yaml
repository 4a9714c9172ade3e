name: context_trees
_target_: oms.models.context_trees
trees: null
max_splits: 2
