name: custom
_target_: ??? # MODULE.NAME; add its settings with +models.KEY=VALUE
