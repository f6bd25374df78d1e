import os
import re
import subprocess
import sys
from types import SimpleNamespace

import pytest

from rtdeconv import RtdeconvError
from rtdeconv.base.lsl import load_pylsl, write_loopback_config

SESSION = """
from rtdeconv.base.lsl import open_outlet
print(open_outlet("x", "Markers", ["marker"]).get_info().session_id())
"""


def test_a_configuration_is_obeyed_whatever_letters_its_path_has(tmp_path):
    folder = tmp_path / "Иван 山田"
    folder.mkdir()
    path = write_loopback_config(folder)
    # Should liblsl miss that file, it takes this one, and still stays on loopback.
    write_loopback_config(tmp_path).rename(tmp_path / "lsl_api.cfg")
    environment = os.environ | {"LSLAPICFG": str(path)}
    said = subprocess.check_output(
        [sys.executable, "-c", SESSION], env=environment, cwd=tmp_path, text=True
    )
    assert said.split()[-1] == re.search(r"SessionID = (\w+)", path.read_text())[1]


def test_a_missing_configuration_is_not_replaced_by_broadcasts(tmp_path, monkeypatch):
    monkeypatch.setenv("LSLAPICFG", str(tmp_path / "gone.cfg"))
    with pytest.raises(RtdeconvError, match=r"LSLAPICFG names .*gone\.cfg"):
        load_pylsl()


def test_an_old_liblsl_is_trusted_only_with_paths_that_it_can_open(tmp_path, monkeypatch):
    class OldPylsl:
        def set_config_content(self, text):
            raise NotImplementedError

    monkeypatch.setitem(sys.modules, "pylsl", OldPylsl())
    monkeypatch.setattr("rtdeconv.base.lsl.sys", SimpleNamespace(platform="win32"))
    monkeypatch.chdir(tmp_path)
    for name in ("ivan.cfg", "Иван.cfg"):
        write_loopback_config(tmp_path).rename(name)
    monkeypatch.setenv("LSLAPICFG", "ivan.cfg")
    assert isinstance(load_pylsl(), OldPylsl)
    monkeypatch.setenv("LSLAPICFG", "Иван.cfg")
    with pytest.raises(RtdeconvError, match=r"1\.17\.7"):
        load_pylsl()
