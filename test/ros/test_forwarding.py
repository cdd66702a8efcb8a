"""The forwarding example through the real nodes, with a grapple that swings."""

import numpy as np
from cases import EXAMPLES
from nav_msgs.msg import Odometry
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import JointState
from std_srvs.srv import Trigger

import zmp_planner as zp
from zmp_planner import action, msg, srv
from zmp_planner.ros import convert, names
from zmp_planner.ros.node import LATCHED
from zmp_planner.ros.stack import Stack

FILE = EXAMPLES / "forwarding.yaml"


def as_a_message(step):
    if isinstance(step, zp.Stow):
        return msg.Step(kind="stow")
    if isinstance(step, zp.Relocation):
        message = msg.Step(kind="relocation")
        message.goal.pose.position = convert.point([step.x, step.y, 0])
        return message
    grasp = convert.encode_payload(step.grasp)
    tool = msg.ToolGoal(height=step.height, use_grasp=True, grasp=grasp)
    tool.goal.pose.position = convert.point([step.x, step.y, 0])
    return msg.Step(kind="pick", tool=tool)


class Grapple:
    """Where it hangs, from what the simulator publishes."""

    def __init__(self, ros, machine):
        self._machine, self._joints, self._pose = machine, {}, None
        self.sways, self.jaws = [], []
        ros.node.create_subscription(Odometry, names.ODOMETRY, self._on_odometry, 10)
        ros.node.create_subscription(JointState, names.JOINT_STATES, self._on_joints, 10)

    def _on_odometry(self, message):
        self._pose = message.pose.pose

    def _on_joints(self, message):
        machine, hanger = self._machine, self._machine.hanger
        self._joints |= dict(zip(message.name, message.position, strict=True))
        if hanger.joints[0] not in message.name or self._pose is None or len(self._joints) < 3:
            return
        q, passive = (
            np.array([self._joints[name] for name in each])
            for each in (machine.joint_names, hanger.joints)
        )
        turn, place = self._pose.orientation, self._pose.position
        to_the_map = Rotation.from_quat([turn.x, turn.y, turn.z, turn.w])
        pivot, way = to_the_map.apply(
            [machine.pivots(q[None])[0], machine.hanging_direction(q, passive)]
        )
        self.sways.append(np.degrees(np.arccos(min(-way[2], 1))))
        self.jaws.append(np.add((pivot + hanger.drop * way)[:2], (place.x, place.y)))


def test_the_logs_are_loaded_and_each_cue_comes_with_the_jaws_still():
    scenario = zp.load_scenario(FILE)
    request, steps = scenario.request, scenario.request.goal.steps
    parameters = {"machine": "forwarder", "simulator.scenario": str(FILE)}
    parameters |= {f"safety.{key}": vars(request.safety)[key] for key in ("grip", "height_error")}
    with Stack(parameters, lockstep=True) as ros:
        ros.start("simulator", "planner", "follower")
        grapple, heard = Grapple(ros, scenario.machine), []
        loads = ros.listen(names.PAYLOAD, msg.PayloadState, LATCHED)
        payload = convert.encode_payload(request.payload)
        ros.call(names.SET_PAYLOAD, srv.SetPayload.Request(payload=payload))
        ros.spin(2)
        job = action.Work.Goal(steps=[as_a_message(each) for each in steps])
        handle = ros.send_goal(names.WORK, job, lambda each: heard.append(each.feedback))
        answer = handle.get_result_async()

        def waits_at(number):
            return heard and heard[-1].waiting and heard[-1].step == number

        for number, step in enumerate(steps[:-1], 1):
            ros.wait_for(lambda number=number: answer.done() or waits_at(number), 300)
            assert not answer.done(), answer.result().result.message
            grapple.jaws.clear()
            ros.spin(3)  # a whole swing
            if isinstance(step, zp.Pick):
                assert np.hypot(*(np.array(grapple.jaws) - (step.x, step.y)).T).max() < 0.15
            assert ros.call(names.PROCEED, Trigger.Request()).success
        result = ros.result_of(handle, 300)
        assert (result.status, len(result.done)) == ("OK", 7), result.message
        assert (loads[-1].payload.bunk_mass, list(loads[-1].alternative)) == (4100, [])
        assert max(grapple.sways) > 3
        assert min(each.margin for each in heard if not np.isnan(each.margin)) > 0.15
