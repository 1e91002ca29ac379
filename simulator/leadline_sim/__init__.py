"""A simulated line array that speaks Leadline's wire format. See docs/simulator.md.

    for block, truth in simulate(Scenario(sources=[-20, 15], faults=[Fault(share=0.3)], blocks=10)):
        ...

The names in `__all__` are the public API.
"""

from leadline_sim.scenario import Fault, Patch, Scenario, Source, Target
from leadline_sim.simulation import Truth, simulate

__all__ = ["Fault", "Patch", "Scenario", "Source", "Target", "Truth", "simulate"]
