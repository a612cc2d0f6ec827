import io

from rich.console import Console

from ecgjax import terminal


def test_bars_share_the_terminal_and_may_end_in_the_order_of_their_start(monkeypatch):
    screen = io.StringIO()
    console = Console(file=screen, force_terminal=True, _environ={})
    monkeypatch.setattr(terminal, "console", console)
    monkeypatch.setattr(terminal._bars.live, "console", console)

    def shown():
        start = screen.tell()
        terminal._bars.refresh()
        return [label for label in ("grafting", "probing") if label in screen.getvalue()[start:]]

    first, second = terminal.progress("grafting", 4), terminal.progress("probing", 4)
    first.__enter__()
    advance = second.__enter__()
    assert shown() == ["grafting", "probing"]
    first.__exit__(None, None, None)
    advance(3)
    assert shown() == ["probing"] and "75%" in screen.getvalue()
    second.__exit__(None, None, None)
    assert not terminal._bars.live.is_started
