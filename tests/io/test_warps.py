from pathlib import Path

import pytest

from speechkit.io.kaldi.warps import read_warps, write_warps
from speechkit.runtime.errors import InputError


def test_a_table_is_sorted_has_four_decimals_and_reads_back(tools):
    with Path("warps").open("w") as stream:
        write_warps(stream, {"b": 1, "a": 0.91236})
    assert Path("warps").read_text() == "a 0.9124\nb 1.0000\n"
    assert read_warps("ark:warps") == {"a": 0.9124, "b": 1}


@pytest.mark.parametrize("line", ["b", "b 1 2", "b 0,9", "b 0", "b -1", "b nan", "b inf", "a 1"])
def test_a_bad_line_is_named(tools, line):
    Path("warps").write_text(f"a 1\n{line}\n")
    with pytest.raises(InputError, match="warps, line 2: "):
        read_warps("warps")
