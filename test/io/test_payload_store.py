from dataclasses import replace

from cases import TREE

import zmp_planner as zp
from zmp_planner.io.payload_store import read_load, write_load
from zmp_planner.model.machine.load import Load


def test_every_field_is_kept_and_an_old_value_never_replaces_a_newer_one(tmp_path):
    file = tmp_path / "new" / "payload.json"
    assert read_load(file) is None
    tree = replace(TREE, mass_range=(3000, 5000), size=(1, 1, 8), centre=(0, 0, 3), max_tilt_deg=30)
    write_load(file, 7, Load(tree))
    write_load(file, 6, Load())
    assert read_load(file) == (7, Load(tree))
    write_load(file, 8, in_doubt := Load(zp.Payload(), tree))
    assert read_load(file) == (8, in_doubt)
