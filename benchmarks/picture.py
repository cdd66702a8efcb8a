"""Draw the README's picture: python -m benchmarks.picture"""

from pathlib import Path

import numpy as np
from cases import EXAMPLES, plain_swing, play

import zmp_planner as zp
from zmp_planner.planning.plan import trajectory_of
from zmp_planner.plots import canvas
from zmp_planner.plots.animation import draw_instant

scenario = zp.load_scenario(EXAMPLES / "swing_30deg_reduced.yaml")
plan = zp.Planner(scenario.machine).plan(scenario.terrain, scenario.request)
# The same tree, with a shape to draw.
tree = zp.Payload(**vars(scenario.request.payload) | {"size": (0.5, 0.5, 7), "centre": (0, 0, 3)})
scenario = zp.Scenario(
    scenario.machine, scenario.terrain, zp.Request(**vars(scenario.request) | {"payload": tree})
)
plain, planned = (
    play(scenario.machine, scenario.terrain, scenario.request, motion)
    for motion in (plain_swing(scenario.machine), trajectory_of(plan))
)
figure = canvas.new_figure(10, 4.4)
instants = {
    "Plain swing": (plain, int(np.argmax(plain.tilt_deg > 28))),
    "Planned swing": (planned, len(plan.time) // 2),
}
for column, (name, (outcome, index)) in enumerate(instants.items(), 1):
    axes = figure.add_subplot(1, 2, column, projection="3d")
    draw_instant(axes, outcome, index)
    axes.set_title(f"{name} on 30°: {axes.get_title()}")
canvas.save(figure, Path("docs/swing.png"))
