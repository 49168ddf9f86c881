import re
import shlex

import pytest
from typer.main import get_command

from bregflow_flows.cli import COMMANDS, _application, main


@pytest.mark.parametrize("name", COMMANDS)
def test_the_help_has_no_python_types_and_its_examples_are_valid(name, capsys):
    with pytest.raises(SystemExit):
        main([name, "--help"])
    text = capsys.readouterr().out
    assert not re.search(r"<\w.*>|[{}]|\[\[", text)
    examples = re.findall(rf"^ +bregflow {name} (.*)", text.partition("Example")[2], re.MULTILINE)
    assert examples
    for example in examples:
        get_command(_application(name)).commands[name].make_context(name, shlex.split(example))
