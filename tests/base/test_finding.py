import json

import pytest

from rtdeconv.base.errors import InputError
from rtdeconv.base.finding import Finding


def test_a_finding_survives_json_and_later_keys():
    finding = Finding("1000Hz", "left", 25, "dBnHL", "found", 15, 30, "Mind.", 40)
    assert Finding.from_dict(json.loads(json.dumps(finding.to_dict() | {"new": 1}))) == finding
    assert str(finding) == "1000Hz left: 25 dBnHL (between 15 and 30 dBnHL). Mind."


@pytest.mark.parametrize(
    "bad", [{"threshold": "9"}, {"lower": float("nan")}, {"upper": True}, {"status": None}]
)
def test_bad_values_are_refused(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        Finding.from_dict({"sound": "click", "ear": "left"} | bad)
