import pytest

from rtdeconv import InputError
from rtdeconv.base.text import MAX_TEXT, quote, read_text, read_toml, suggest


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_toml_in_any_encoding(tmp_path, encoding):
    path = tmp_path / "p.toml"
    path.write_bytes('[run]\r\nunit = "µV"\r\n'.encode(encoding))
    assert read_toml(path) == {"run": {"unit": "µV"}}


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ("tmax = 15ms", "in quotes"),
        ("tmax = 0,015", "decimal point"),
        ("plain = True", "lower case"),
        ("name = “a”", "straight quotes"),
        (r'file = "C:\Users\me"', "single quotes"),
        ("My protocol", "key = value"),
        pytest.param("a = " + "[" * 5000, "nested", id="deep"),
    ],
)
def test_toml_mistakes_get_their_fix(tmp_path, line, hint):
    path = tmp_path / "p.toml"
    path.write_text(f"[run]\n{line}\n", encoding="utf-8")
    with pytest.raises(InputError, match=hint):
        read_toml(path)


def test_files_that_cannot_be_text(tmp_path):
    with pytest.raises(InputError, match="no file"):
        read_text(tmp_path / "absent")
    with pytest.raises(InputError, match="folder"):
        read_text(tmp_path)
    (tmp_path / "big").write_text(("x" * 1023 + "\n") * (MAX_TEXT // 1024 + 1))
    with pytest.raises(InputError, match="right file"):
        read_text(tmp_path / "big")


def test_suggestions_and_quotes():
    assert suggest("TMAKS", ["tmax", "solver"]) == " Did you mean 'tmax'?"
    assert suggest("zebra", ["tmax"]) == ""
    assert "\x1b" not in quote("\x1b[2J")
    assert len(quote("x" * 1000)) < 70
