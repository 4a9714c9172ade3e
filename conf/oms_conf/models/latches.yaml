name: latches
_target_: oms.models.latches
watch: ???
