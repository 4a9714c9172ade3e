name: discretisations
_target_: oms.models.discretisations
cells: [1, 2, 4, 8]
bounds: null # [low, high] for each coordinate; null is the environment's own
