"""Settings read alike however they were saved, or the message says how to write them."""

import pytest

from softsplit.cases import InputError, read_settings

PLAIN = 'case = "zürich.m"\ntime_limit = 1.5\npolish = true\n[train]\nnet_arch = [8, 8]\n'


def read(folder, content):
    (folder / "settings.toml").write_bytes(content.encode() if isinstance(content, str) else content)
    return read_settings(folder / "settings.toml")


@pytest.mark.parametrize(
    "content",
    [
        *(PLAIN.replace("\n", "\r\n\r\n").encode(name) for name in ("utf-8-sig", "utf-16", "cp1252")),
        PLAIN.replace("time_limit", "Time-Limit").replace("train", "TRAIN").replace("net_", "Net-"),
        PLAIN.replace("true", "TRUE"),
        PLAIN.replace("\n", ";;\n;;\n"),
        PLAIN.replace(" = ", "\u00a0= "),
    ],
)
def test_values(tmp_path, content):
    expected = {"case": "zürich.m", "time_limit": 1.5, "polish": True, "train": {"net_arch": [8, 8]}}
    assert read(tmp_path, content) == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("seed = 1\ngap = 0,01\n", "line 2: .*comma is ambiguous"),
        ("My study\nseed = 1\n", "line 1: .*title"),
        ("mode = ntr", "line 1: .*in quotes"),
        ("mode = “ntr”\n", "straight quotes"),
        ('case = "C:\\Users\\grid.m"\n', "line 1: .*single quotes"),
        ('case = "C:\\temp\\new.m"\n', "single quotes"),
        ("seed = 1\nseed = 2\n", "line 2: .*once"),
        ("time-limit = 1\nTime_Limit = 2\n", "same setting"),
        ("a = " + "[" * 5000, "nested"),
        ("", "empty"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(tmp_path, content, message):
    with pytest.raises(InputError, match=rf"settings\.toml.*{message}"):
        read(tmp_path, content)
