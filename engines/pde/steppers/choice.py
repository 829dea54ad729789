"""The choice among the steppers. Nothing outside this folder knows one by name."""

from engines.pde.steppers.adi_flat import FlatAdi
from engines.pde.steppers.adi_local_vol import LocalVolAdi
from engines.pde.steppers.banded import Banded
from engines.pde.steppers.stepper import StepOptions, Stepper
from engines.pde.steppers.timeline import Timeline
from engines.pde.steppers.waves import Waves


def choose_stepper(
    options: StepOptions, timeline: Timeline, long_steps: Timeline | None
) -> tuple[type[Stepper], Timeline]:
    """The scheme for one stretch of time, and the steps that it is to take.

    `long_steps` are fewer steps over the same days, which do if the cross derivatives are taken exactly.
    They were planned for the unbumped market, so a bump that adds a smile must pass them over.
    """
    if options.smile:
        return Banded if options.is_banded else LocalVolAdi, timeline
    if long_steps and not options.for_adjoint:
        return Waves, long_steps
    return FlatAdi, timeline
