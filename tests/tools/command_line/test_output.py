import json
import sys

from hypothesis import given
from hypothesis import strategies as st

from feo_tools.command_line.output import escaped_streams, print_json, printable, unescaped

HOSTILE = "\x1b]0;title\x07\x9b2J\x7f\r\u202e\U000e0041é"


def test_whatever_is_printed_is_text_and_only_drawing_gets_past(capsys):
    with escaped_streams():
        print(HOSTILE)
        sys.stderr.writelines([HOSTILE, "\n"])
        assert not sys.stderr.isatty()
        unescaped(sys.stderr).write("\x1b[K")
    output, errors = capsys.readouterr()
    assert output[:-1].isprintable() and output.endswith("é\n") and errors == output + "\x1b[K"


def test_json_is_text_too_and_still_says_the_same(capsys):
    with escaped_streams():
        print_json({"name": HOSTILE})
    output = capsys.readouterr().out
    assert output[:-1].isprintable() and json.loads(output) == {"name": HOSTILE}


@given(st.text())
def test_escaping_twice_changes_nothing(text):
    assert printable(printable(text)) == printable(text)
