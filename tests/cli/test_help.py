import re

import pytest

from relayd.cli import app
from tests.release.drive import relayd


@pytest.mark.parametrize("command", [[], *([each.name] for each in app.registered_commands)], ids=str)
def test_no_help_shows_a_python_type(command):
    said = relayd(*command, "--help").out
    assert "--help" in said
    assert not re.findall(r"<[\w\[\]|]+>|list\[", said)
