"""The arm's controller, through its FollowJointTrajectory action."""

from typing import Any, Protocol

from action_msgs.msg import GoalStatus
from control_msgs.action import FollowJointTrajectory
from rclpy.action import ActionClient
from rclpy.node import Node


class _Failed(Protocol):
    def __call__(self, reason: str, *, rejected: bool) -> None: ...


class ArmClient:
    """`failed` is given the reason if the latest trajectory is rejected or given up."""

    def __init__(self, node: Node, name: str, failed: _Failed) -> None:
        self._client, self._failed = ActionClient(node, FollowJointTrajectory, name), failed
        self.name, self._latest = name, 0

    @property
    def is_ready(self) -> bool:
        return bool(self._client.server_is_ready())

    def publish(self, trajectory: Any) -> None:
        """Each trajectory ends the one before, whose fate is then of no interest."""
        self._latest = number = self._latest + 1

        def answered(call: Any) -> None:
            if call.result().accepted:
                call.result().get_result_async().add_done_callback(ended)
            elif number == self._latest:
                self._failed("the arm's controller rejected its trajectory", rejected=True)

        def ended(call: Any) -> None:
            status, result = call.result().status, call.result().result
            if number == self._latest and (
                status != GoalStatus.STATUS_SUCCEEDED or result.error_code
            ):
                cause = result.error_string or f"error {result.error_code}"
                self._failed(
                    f"the arm's controller gave its trajectory up: {cause}", rejected=False
                )

        goal = FollowJointTrajectory.Goal(trajectory=trajectory)
        self._client.send_goal_async(goal).add_done_callback(answered)
