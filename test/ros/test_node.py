"""What all the nodes share."""

import threading

import pytest
import rclpy

from zmp_planner.ros import node as nodes
from zmp_planner.ros.node import BaseNode, Repeats
from zmp_planner.ros.stack import Stack


@pytest.fixture
def node():
    with Stack({}) as ros:
        rclpy.init(args=[], domain_id=ros.domain)
        made = BaseNode("zmp_test")
        yield made
        made.destroy_node()
        rclpy.shutdown()


def test_a_node_outlives_its_background_work(node, monkeypatch):
    monkeypatch.setattr(nodes, "_LINGER", -1)
    release = threading.Event()
    work = node.in_background(release.wait)
    ready_while_working = node.ready_to_exit()
    release.set()
    rclpy.spin_until_future_complete(node, work, timeout_sec=30)
    assert (ready_while_working, work.result(), node.ready_to_exit()) == (False, True, True)


def test_work_that_hangs_holds_up_neither_other_work_nor_the_exit(node, monkeypatch):
    monkeypatch.setattr(nodes, "_LAST_WAIT", -1)
    release = threading.Event()
    hung, other = node.in_background(release.wait), node.in_background(lambda: 7)
    rclpy.spin_until_future_complete(node, other, timeout_sec=30)
    assert (other.result(), hung.done(), node.ready_to_exit()) == (7, False, True)
    release.set()
    rclpy.spin_until_future_complete(node, hung, timeout_sec=30)


def test_a_time_that_stands_still_is_published_only_now_and_then(monkeypatch):
    monkeypatch.setattr(nodes, "_REPEAT_PERIOD", 1e3)
    repeats = Repeats()
    assert [repeats.is_due(now) for now in (0, 0, 5, 5, 1)] == [True, False, True, False, True]
    monkeypatch.setattr(nodes, "_REPEAT_PERIOD", 0)
    assert repeats.is_due(1)
