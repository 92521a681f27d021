import io
import threading

import pytest

from softsplit.cli import terminal


@pytest.mark.parametrize(
    ("encoding", "printed"),
    [("ascii", "Gamma x 2 +/- gamma... Zurich ?"), ("cp437", "Γ x 2 ± gamma... Zürich ?"), ("utf-8", None)],
)
def test_any_text_prints_on_any_terminal(monkeypatch, encoding, printed):
    text, stream = "Γ × 2 ± γ… Zürich 電", io.TextIOWrapper(io.BytesIO(), encoding, newline="\n")
    monkeypatch.setattr("sys.stdout", stream)
    monkeypatch.setattr("sys.stderr", stream)
    terminal.say(text)
    terminal.show_table([text], [[text]])
    terminal.prepare_streams()
    print(text, flush=True)
    assert stream.buffer.getvalue().decode(encoding).count(printed or text) == 4


def test_a_log_gets_a_progress_line_now_and_then(monkeypatch, capsys):
    with terminal.progress_line() as update:
        update("quick", 1, 2)
    assert capsys.readouterr() == ("", "")

    printed, say = threading.Event(), terminal.say
    monkeypatch.setattr(terminal, "_FIRST_LINE_SECONDS", 0.01)
    monkeypatch.setattr(terminal, "_LINE_SECONDS", (0.01, 0.01))
    monkeypatch.setattr(terminal, "say", lambda text: (say(text), "labelled" in text and printed.set()))
    with terminal.progress_line() as update:
        update("labelled", 1500, 6000)
        assert printed.wait(30)
    out, err = capsys.readouterr()
    assert (out, err.endswith(" s] labelled 1,500/6,000\n")) == ("", True)
