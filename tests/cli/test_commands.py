import json
import subprocess
import sys
from random import Random

import jsonschema
import pytest
import yaml

from relayd.model.geometry import family
from relayd.protocol import Link
from relayd.protocol.codec import encode
from tests import harness
from tests.support import ROOT, heard, relayd, report_network

TABLE = (
    "tx,rx,snr_db\nrelay,dest,10\na,dest,30\na,relay,0\n[red]b,dest,30\n[red]b,relay,20\nc,dest,9\nd,dest,\n"
)


@pytest.fixture
def table(tmp_path):
    (path := tmp_path / "links.csv").write_text(TABLE)
    return path


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("check --config links.csv", "links.csv:1:"),
        ("run --config nowhere.yaml", "nowhere.yaml"),
        ("demo --scenario nowhere", "nowhere"),
        ("demo --trace links.csv --dest 5", "--dest names"),
        ("demo --plot no/such.png", "no/such.png"),
        ("status --control 5570", "no endpoint"),
        ("status --key links.csv", "no valid public-key"),
        ("export .", "no journal"),
    ],
)
def test_bad_input_exits_2_with_its_cause(table, arguments, cause):
    assert cause in relayd(*arguments.split(), code=2, cwd=table.parent).stderr


def test_the_schemas_fit_the_real_messages():
    schemas = json.loads(relayd("schema").stdout)
    with harness.daemon(stale_ms=10**8) as daemon, daemon.client() as client:
        report_network(client, family("paper", 30, Random(0)))
        client.report(
            "relay",
            [Link("[/bold]:smile:", "relay", 30), Link("名" * 64, "relay", 30), Link("weak", "relay", -40)],
        )
        schedule = heard(client, lambda schedule: len(schedule.users) > 31)
        jsonschema.validate(json.loads(encode(client.status())), schemas["reply"])
    jsonschema.validate(json.loads(encode(schedule)), schemas["schedule"])
    jsonschema.validate(
        yaml.safe_load((ROOT / "config/scenarios/indoor.yaml").read_text()), schemas["scenario"]
    )
    for name, wrong in (("config", {"chnage_db": 1}), ("request", {"v": 1, "type": "set", "mode": "xf"})):
        with pytest.raises(jsonschema.ValidationError):
            jsonschema.validate(wrong, schemas[name])


@pytest.mark.parametrize("command", ["status", "watch", "mock", "set mode=af"])
def test_with_no_daemon_it_says_where_it_looked(command, tmp_path):
    assert (
        f"ipc://{tmp_path}/x" in relayd(*command.split(), "--control", f"ipc://{tmp_path}/x", code=1).stderr
    )


@pytest.mark.parametrize(
    "arguments",
    [
        ["-c", "import relayd.protocol, relayd.radio"],
        ["-m", "relayd", "--help"],
        ["-m", "relayd", "status", "--control"],
    ],
)
def test_what_stays_light(arguments):
    with harness.daemon(started="status" in arguments) as daemon:
        command = [sys.executable, "-X", "importtime", *arguments, daemon.control]
        imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "relayd.protocol" in imports
    assert not [name for name in ("numpy", "ortools", "relayd.solver") if name in imports]
