name: automata
_target_: oms.models.automata
definitions: ??? # {NAME: {start, rules}}
