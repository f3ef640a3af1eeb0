"""From a pilot's fit to a forecast of the test in a larger study with another effect.

`simulation.plan_from_pilot` turns that forecast into power. See "Planning from a pilot" in
docs/methods.md.
"""
