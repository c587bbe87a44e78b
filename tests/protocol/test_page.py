import re

from relayd.control.health.troubles import KINDS
from relayd.protocol import messages
from tests.support import ROOT


def test_the_protocol_page_names_every_field_and_every_kind_of_trouble():
    page = (ROOT / "docs/protocol.md").read_text()
    named = set(re.findall(r"\w+", " ".join(re.findall(r"```.*?```|`.*?`", page, re.DOTALL))))
    parts = [each for each in vars(messages).values() if hasattr(each, "__struct_fields__")]
    fields = {name for part in parts for name in part.__struct_fields__}
    assert (fields | KINDS.keys()) - named == set()
