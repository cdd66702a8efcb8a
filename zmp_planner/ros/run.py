"""Start a node, and own Ctrl-C, so that the node can still talk while it winds down."""

import contextlib
import gc
import importlib
import signal
import sys
import threading

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions

from zmp_planner.errors import InputError


def _explained(complaint: str) -> str:
    """One line, for arguments or a parameter file that ROS itself refuses."""
    cause = " ".join(complaint.split(", at ")[0].split())
    if "same type" in complaint or "parameter override" in complaint:
        return f"{cause}. In a list, write every number with a point: [0.0, 0.0, 2.4]"
    return cause


def run(name: str) -> int:
    """Run the node with that executable, such as "planner". Returns its exit status."""
    interrupted = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda *_: interrupted.set())
    # A thread that is planning must hand the interpreter back to the callbacks promptly.
    sys.setswitchinterval(0.001)
    try:
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        print(f"{name}: {_explained(str(error))}", file=sys.stderr)
        return 2

    try:
        node = getattr(importlib.import_module(f"zmp_planner.ros.{name}"), f"{name.title()}Node")()
    except InputError as error:
        print(f"{name}: {error}", file=sys.stderr)
        rclpy.shutdown()
        return 2
    executor = SingleThreadedExecutor()
    executor.add_node(node)
    # Otherwise each full collection walks every imported module, which stalls a control loop.
    gc.freeze()
    gc.enable()
    with contextlib.ExitStack() as cleanup:
        cleanup.callback(rclpy.shutdown)
        cleanup.callback(node.destroy_node)
        while not (interrupted.is_set() and node.ready_to_exit()):
            executor.spin_once(timeout_sec=0.1)
    return 0
