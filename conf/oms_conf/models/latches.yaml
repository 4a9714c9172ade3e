name: latches
_target_: oms.models.latches
watch: ??? # a list of observations for each latch
