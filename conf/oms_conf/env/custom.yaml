name: custom
_target_: ??? # MODULE.NAME; add its settings with +env.KEY=VALUE
