"""The errors that OMS raises on purpose."""


class InputError(ValueError):
    """A setting, file or model that cannot be used. The message names the cause."""


class TooLargeError(InputError):
    """A problem beyond one of the limits in `oms.limits`."""


class PlanningError(RuntimeError):
    """A planner that did not converge, or whose precision does not suffice."""
