import codecs

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtdeconv import InputError
from rtdeconv.base.table import Table, split_unit


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        with Table(path) as table:
            values = table.numbers(list(table.rows()), range(table.width))
            return table.header, values.T.tolist()

    return read


CLEAN = "time,Cz\n0.5,-1.25\n1.5,1234.5\n"


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.rstrip(),
        codecs.BOM_UTF8 + CLEAN.encode(),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-le"),
        CLEAN.encode("utf-16-be"),
        CLEAN.encode("utf-32"),
        CLEAN.replace("\n", "\r\n") + "\x1a",
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "   "),
        CLEAN.replace(",", " , "),
        CLEAN.replace("\n", ",,\n"),
        CLEAN.replace("\n", "\n,\n\n"),
        CLEAN.replace("-", "−"),
        "# " + CLEAN,
        "sep=;\n" + CLEAN.replace(",", ";"),
        "Subject,12\n\n" + CLEAN,
        "Left ear; quiet room\n2024-03-01\n" + CLEAN,
        "# made by hand\n" + CLEAN + "# the end\n",
        "time;Cz\n0,5;-1,25\n1,5;1.234,5\n",
        "time\tCz\n0,5\t-1,25\n1,5\t1\u202f234,5\n",
        '"time","Cz"\n"0,5","-1,25"\n"1,5","1234,5"\n',
        'time,Cz\n.5,-125E-2\n+1.5,"1,234.5"\n',
    ],
)
def test_variants_read_as_the_clean_file(read, content):
    assert read(content) == (["time", "Cz"], [[0.5, -1.25], [1.5, 1234.5]])


@pytest.mark.parametrize(
    ("content", "header", "values"),
    [
        ("15.5\n20\n", [], [[15.5], [20]]),
        ("# a loop\n15.5\n20\n", [], [[15.5], [20]]),
        ("My loop\ninterval (ms)\n15,5\n20,25\n", ["interval (ms)"], [[15.5], [20.25]]),
        ("a,b\n15,5\n20,25\n", ["a", "b"], [[15, 5], [20, 25]]),
        ("t (s),Cz\ns,µV\n1,2\n3,4\n", ["t (s)", "Cz (µV)"], [[1, 2], [3, 4]]),
        ("soa\nms\n15\n20\n", ["soa (ms)"], [[15], [20]]),
        ("interval_ms\nms\n15\n20\n", ["interval_ms"], [[15], [20]]),
        ("time,1,2\n0,5,6\n", ["time", "1", "2"], [[0, 5, 6]]),
        ("t,Cz\nms,µV\n1,2\n3,4\n", ["t (ms)", "Cz (µV)"], [[1, 2], [3, 4]]),
        ("t,Cz (µV)\n1,2\n".encode("cp1252"), ["t", "Cz (µV)"], [[1, 2]]),
        ("a;b\n1,234;2\n", ["a", "b"], [[1.234, 2]]),
        ("a,b\n", ["a", "b"], []),
    ],
)
def test_headers_and_single_columns(read, content, header, values):
    assert read(content) == (header, values)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("\n,,\n", "empty"),
        ("15,5\n20,25\n", "one number or two columns"),
        ("a\tb\n1,234\t2\n", "line 2.*decimals or thousands"),
        ("a;b\n0,5;1\n0,7;1\n0.25;1\n", "line 4.*decimal mark"),
        ("a,b\n0,5,1\n0,7,1\n", "line 2.*3 cells for 2 columns"),
        ("a,b\n1,2\n3,4\n5,x\n", "line 4: 'x' is not a number"),
        ("a,b\nx,2\n3,4\n5,6\n", "line 2: 'x' is not a number"),
        ("a\n15x\n20\n", "line 2: '15x' is not a number"),
        ("a,b\n1,2\n3,4\n#DIV/0!,5\n", "line 4: '#DIV/0!' is not a number"),
        ("a\n1\n3\n#WERT!\n", "line 4: '#WERT!' is not a number"),
        ("a,b\n1_0,2\n", "not a number"),
        ('a,b\n1,"2\n3,4\n5,6\n', "line 2.*quotation mark"),
        ("Höhe,b\n1,2\n".encode("cp1252"), "line 1.*0xF6.*UTF-8"),
        (b"PK\x03\x04" + bytes(range(256)), "workbook"),
        (b"a,b\n1,2\n" * 9 + b"\0", "line 19.*binary"),
        (CLEAN.encode("utf-16")[:-1], "damaged"),
        pytest.param("1" * (1 << 20) + "\n", "characters long", id="long"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_named(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_missing_cells_are_nan(read):
    _, values = read("a,b,c\n1,,3\n4,n/a\n")
    np.testing.assert_array_equal(values, [[1, np.nan, 3], [4, np.nan, np.nan]])


def test_columns_are_found_whatever_their_case_and_unit(tmp_path):
    path = tmp_path / "events.tsv"
    path.write_text("ONSET [ms]\tTrial Type\tx\tX\n1\tleft, soft\t0\t0\n")
    with Table(path) as table:
        assert table.column("time", "onset") == 0
        assert table.unit(0) == "ms"
        assert table.column("trial_type") == 1
        assert table.column("sample") is None
        assert list(table.rows()) == [(2, ["1", "left, soft", "0", "0"])]
        with pytest.raises(InputError, match="2 columns named"):
            table.column("x")


def test_units_are_split_from_names():
    assert split_unit("time_ms") == ("time", "ms")
    assert split_unit("Cz (µV)") == ("Cz", "µV")
    assert split_unit("Right AUX") == ("Right AUX", "")


@given(
    values=st.lists(st.tuples(*[st.floats(-1e6, 1e6)] * 3), min_size=1, max_size=30),
    style=st.sampled_from([",.", ";,", ";.", "\t."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    end=st.sampled_from(["\n", "\r\n"]),
)
def test_any_numbers_survive_any_style(tmp_path_factory, values, style, encoding, end):
    delimiter, mark = style
    rows = [["a", "b", "c"], *([repr(v).replace(".", mark) for v in row] for row in values)]
    path = tmp_path_factory.mktemp("table") / "t.csv"
    path.write_bytes(end.join(map(delimiter.join, rows)).encode(encoding))
    with Table(path) as table:
        np.testing.assert_array_equal(table.numbers(list(table.rows()), [0, 1, 2]).T, values)
