name: four_rooms
_target_: oms.environments.four_rooms
slip: 0.3333333333333333
