"""`make demo`: the nodes and a simulated machine, a swing, a drive, a job, a bag and a picture."""

import math
import sys
from pathlib import Path
from typing import Any

from sensor_msgs.msg import JointState
from std_srvs.srv import Trigger

from zmp_planner import msg, srv
from zmp_planner.action import Work
from zmp_planner.io.scenario_file import load_scenario
from zmp_planner.model.machine.payload import Payload
from zmp_planner.planning.request import Request, loaded_machine_of
from zmp_planner.plots.plan import plot_plan
from zmp_planner.ros import convert, names
from zmp_planner.ros.node import LATCHED
from zmp_planner.ros.recorder import recording
from zmp_planner.ros.stack import Stack
from zmp_planner.world.obstacles import Obstacle

_SWING = 0.5  # rad


def demo(scenario_file: Path, out: Path) -> bool:
    scenario = load_scenario(scenario_file)
    request, goal = scenario.request, scenario.request.goal
    out.mkdir(parents=True, exist_ok=True)
    parameters = {"simulator.scenario": str(scenario_file.resolve()), "simulator.pose_noise": 0.02}
    stated = vars(request.safety).items()
    parameters |= {f"safety.{key}": value for key, value in stated if value is not None}
    print("Starting the planner, monitor, follower, display and a simulated machine")
    with Stack(parameters, lockstep=True) as stack:
        stack.start("simulator", "planner", "monitor", "follower", "display")
        states = stack.listen(names.FOLLOWER_STATE, msg.FollowerState)
        margins = stack.listen(names.MARGIN, msg.ZmpMargin)
        stack.call(
            names.SET_PAYLOAD,
            srv.SetPayload.Request(payload=convert.encode_payload(request.payload)),
        )
        obstacles = [convert.encode_obstacle(each) for each in request.obstacles]
        zones = [convert.encode_zone(each) for each in request.soil_zones]
        options = msg.RequestOptions(execute=True, obstacles=obstacles, soil_zones=zones)

        def run(service: str, call: Any) -> Any:
            before = states[-1].plan_id if states else 0
            plan = stack.when_ready(service, call)
            print(
                f"{service}: {plan.status}, {plan.message}; planned in {plan.planning_time:.2f} s",
                flush=True,
            )
            if plan.status == plan.OK:
                stack.wait_for(
                    lambda: states and states[-1].plan_id != before and _has_ended(states[-1]),
                    60 + 3 * plan.duration,
                )
                print(f"  {states[-1].state} {states[-1].reason}".ljust(20))
            return plan

        with recording(stack.node, out / "demo_bag", stack.now):
            slew = JointState(name=[scenario.machine.joint_names[0]], position=[_SWING])
            swing = run(
                names.PLAN_MANIPULATION, srv.PlanManipulation.Request(joints=slew, options=options)
            )
            relocation = srv.PlanRelocation.Request(options=options)
            relocation.goal.pose.position = convert.point([*goal.place[:2], 0])
            drive = run(names.PLAN_RELOCATION, relocation)
        has_arrived = states[-1].state == msg.FollowerState.ARRIVED
        has_worked = has_arrived and _work(stack, goal.place[0], goal.place[1], request)
    if not (swing.status == drive.status == drive.OK and has_worked):
        return False
    plot_plan(
        out / "demo.png",
        loaded_machine_of(scenario.machine, scenario.terrain, request),
        scenario.terrain,
        request,
        convert.decode_plan(drive),
    )
    least = min(reading.margin for reading in margins if not math.isnan(reading.margin))
    print(
        f"Least margin: {min(swing.min_margin, drive.min_margin):.2f} m planned, "
        f"{least:.2f} m seen by the monitor"
    )
    print(f"Wrote {out / 'demo.png'} and {out / 'demo_bag'}")
    return True


def _work(stack: Stack, x: float, y: float, request: Request) -> bool:
    """Near (x, y): lay the load down, fell a tree, and lay that beside it."""
    tree = Obstacle(x + 3, y + 4, 0.2, "spruce")
    obstacles = [convert.encode_obstacle(each) for each in (*request.obstacles, tree)]
    stack.node.create_publisher(msg.Obstacles, names.OBSTACLES, LATCHED).publish(
        msg.Obstacles(obstacles=obstacles)
    )
    pile = msg.ToolGoal(height=1.5)
    pile.goal.pose.position = convert.point([x + 4, y - 2.5, 0])
    felling = msg.ToolGoal(obstacle=tree.id, height=1.3, use_max_tilt=True, max_tilt_deg=5.0)
    felling.use_grasp, felling.grasp = True, convert.encode_payload(Payload(900, (0, 0, 5)))
    place, pick = msg.Step(kind="place", tool=pile), msg.Step(kind="pick", tool=felling)
    stack.spin(0.5)
    heard: list[Any] = []
    job = Work.Goal(steps=[place, pick, place])
    answer = stack.send_goal(names.WORK, job, lambda m: heard.append(m.feedback)).get_result_async()
    for number, step in enumerate(job.steps, 1):

        def waits(number: int = number) -> bool:
            return answer.done() or bool(heard and heard[-1].waiting and heard[-1].step == number)

        if stack.wait_for(waits, 300) and not answer.done():
            print(f"{names.WORK}: at step {number}, a {step.kind}; proceeding", flush=True)
            stack.call(names.PROCEED, Trigger.Request())
    stack.wait_for(answer.done)
    result = answer.result().result
    print(f"{names.WORK}: {result.status}, {result.message}")
    return bool(result.status == "OK")


def _has_ended(state: Any) -> bool:
    if sys.stdout.isatty():
        print(f"  {state.state} {state.progress:.0%}", end="\r")
    return state.state in (state.ARRIVED, state.STOPPED)


if __name__ == "__main__":
    sys.exit(0 if demo(Path(sys.argv[1]), Path(sys.argv[2])) else 1)
