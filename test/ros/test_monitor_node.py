import signal

import pytest
from cases import TREE
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from harness import StandingMachine, grid_map, swing_to
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import Imu

import zmp_planner as zp
from zmp_planner import msg, srv
from zmp_planner.ros import convert, names
from zmp_planner.ros.stack import Stack
from zmp_planner.world.terrain.surfaces import Bounds


def test_levels_sources_and_a_payload_that_all_nodes_agree_on():
    with Stack(
        {"safety.margin": 0.5, "safety.friction": -1, "safety.soil": "ideal"}, lockstep=True
    ) as ros:
        ros.start("monitor", "planner")
        margins = ros.listen(names.MARGIN, msg.ZmpMargin)
        diagnostics = ros.listen(names.DIAGNOSTICS, DiagnosticArray)

        def reading(level):
            ros.wait_for(lambda: diagnostics and diagnostics[-1].status[0].level == level)
            return ros.wait_for(
                lambda: margins and bytes([margins[-1].level]) == level and margins[-1]
            )

        assert "never received" in reading(DiagnosticStatus.STALE).message
        machine = StandingMachine(ros)
        machine.maps.publish(grid_map(zp.Plane(30, 90), Bounds.around(0, 0, 20)))
        assert reading(DiagnosticStatus.OK).source == "map"

        assert not ros.call(
            names.SET_PAYLOAD, srv.SetPayload.Request(payload=msg.Payload(mass=-1.0))
        ).success
        assert ros.call(
            names.SET_PAYLOAD, srv.SetPayload.Request(payload=convert.encode_payload(TREE))
        ).success
        loaded = reading(DiagnosticStatus.WARN)
        assert (loaded.x, loaded.y) == pytest.approx((0.8807, 1.2393), abs=1e-3)

        # A planner that restarts learns the payload from the monitor.
        ros.processes["planner"].send_signal(signal.SIGINT)
        assert ros.processes["planner"].wait(20) == 0
        ros.spin(0.5)
        ros.start("planner")
        ros.wait_for(lambda: "short of the margin" in ros.when_ready(*swing_to(-1)).message)

        imu, felt = ros.node.create_publisher(Imu, names.IMU, qos_profile_sensor_data), Imu()
        felt.linear_acceleration.y, felt.linear_acceleration.z = -7.0, 7.0
        timer = ros.node.create_timer(0.02, lambda: imu.publish(felt))
        tipping = reading(DiagnosticStatus.ERROR)
        assert (tipping.source, tipping.y) == ("imu", pytest.approx(2.1465, abs=1e-3))
        timer.cancel()
        assert reading(DiagnosticStatus.WARN).source == "map"
        machine.odometry = None
        assert "odometry" in reading(DiagnosticStatus.STALE).message
