"""A flowgraph that was made with a release's GNU Radio blocks still builds, and gets the same metadata."""

import pytest

from tests.release import declared, observed
from tests.release.compare import assert_kept, recorded
from tests.release.drive import private_folder
from tests.release.released import since


@pytest.mark.parametrize("version", since("0.2.0"))
def test_blocks_keep_their_ids_parameters_and_ports(version, tmp_path):
    blocks = declared.installed_blocks(tmp_path)
    for name, old in recorded(version, "blocks").items():
        new = declared.describe_block(blocks[name])
        assert set(new["needed"]) <= set(old.pop("needed")), name
        assert_kept({name: old}, {name: new})


@pytest.mark.skipif(not observed.HAS_GNURADIO, reason="needs `apt install gnuradio`")
def test_blocks_read_and_write_the_same_metadata():
    with private_folder() as folder:
        new = observed.flowgraph(folder)
    for version in since("0.2.0"):
        old = recorded(version, "flowgraph")
        for port in ("bursts", "counts"):
            assert_kept(old[port], new[port], values=False)
        assert old["slots"].keys() <= new["slots"].keys()  # which are nil depends on the slot
        for block in ("estimate", "delivery"):
            assert_kept(old[block], new[block])
