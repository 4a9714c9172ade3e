name: automata
_target_: oms.models.automata
definitions: ???
