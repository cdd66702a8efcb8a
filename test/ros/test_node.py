"""What all the nodes share."""

import threading

import pytest
import rclpy

from zmp_planner.ros.node import BaseNode
from zmp_planner.ros.stack import Stack


@pytest.fixture
def node():
    with Stack({}) as ros:
        rclpy.init(args=[], domain_id=ros.domain)
        made = BaseNode("zmp_test")
        yield made
        made.destroy_node()
        rclpy.shutdown()


def test_a_node_outlives_its_background_work(node):
    release = threading.Event()
    work = node.in_background(release.wait)
    ready_while_working = node.ready_to_exit()
    release.set()
    rclpy.spin_until_future_complete(node, work, timeout_sec=30)
    assert (ready_while_working, work.result(), node.ready_to_exit()) == (False, True, True)
