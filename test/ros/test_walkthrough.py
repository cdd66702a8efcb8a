"""The manual's worked example, step by step."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

from cases import ROOT
from harness import connected

from zmp_planner.cli.main import main
from zmp_planner.ros.stack import Stack


def test_from_a_urdf_and_a_log_to_a_job_on_the_nodes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for folder in ("examples", "zmp_planner/machines"):
        shutil.copytree(ROOT / folder, folder)
    steps = re.findall(
        r"(.*?)```(\w+)\n(.*?)```", (ROOT / "docs/walkthrough.md").read_text(), re.DOTALL
    )
    for words, kind, block in steps:
        if kind == "yaml":
            Path(re.search(r"ave this as `(.*?)`", words)[1]).write_text(block)
        for command in block.splitlines() * (kind == "sh"):
            assert main(shlex.split(command)[1:]) == 0, command
    with Stack(lockstep=True) as ros:
        ros.start(
            "simulator", "planner", "follower", arguments=["--params-file", "out/params.yaml"]
        )
        connected(ros)
        environment = os.environ | {"ROS_DOMAIN_ID": str(ros.domain)}
        with subprocess.Popen(
            [sys.executable, "-c", steps[-1][2]], stdout=subprocess.PIPE, text=True, env=environment
        ) as caller:
            try:
                ros.wait_for(lambda: caller.poll() is not None, 90)
            finally:
                caller.kill()
            assert re.fullmatch(r"step 1: .*\nstep 2: .*\nOK \[1, 2\]\n", caller.stdout.read())
