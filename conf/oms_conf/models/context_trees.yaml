name: context_trees
_target_: oms.models.context_trees
trees: null # {NAME: the contexts that are split}; null is every tree up to max_splits
max_splits: 2
