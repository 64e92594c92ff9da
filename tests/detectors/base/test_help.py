"""What `help()` shows of a class with options."""

import pydoc
import re
from typing import Literal

import pytest
from pydantic import Field

import detectors
from detectors.base.options import Options, option_rows
from detectors.registry import BUILT_IN, built_in_class


@pytest.mark.parametrize("name", BUILT_IN)
def test_help_gives_an_example_every_option_and_little_else(name):
    kind = built_in_class(name)
    text = pydoc.plain(pydoc.render_doc(kind))
    # From Python 3.13 on, each argument of a long signature has a line of its own.
    text = re.sub(r"(?s)\(\n.*?\n[ |]*\)", lambda found: re.sub(r"\n[ |]*", "", found[0]), text)
    assert ">>> " in text
    assert "detect(self" in text
    assert all(f"{key} = " in text and field.description for key, field in kind.model_fields.items())
    assert "model_dump" not in text
    assert len(text.splitlines()) < 100 + 3 * len(kind.model_fields)


def test_rows_give_defaults_as_toml_and_the_allowed_values():
    class Example(Options):
        size: int = Field(ge=1, le=10**7, description="Of it.")
        share: float = Field(0.5, gt=0, lt=1)
        bits: Literal["ideal"] | int = "ideal"
        name: str | None = None

    assert option_rows(Example) == [
        ("size", "required", "1 to 10000000", "Of it."),
        ("share", "0.5", "above 0, below 1", ""),
        ("bits", '"ideal"', '"ideal", a number', ""),
        ("name", "unset", "", ""),
    ]


def test_a_users_subclass_keeps_its_docstring_and_all_attributes():
    class Mine(detectors.MMSE):
        """Mine."""

    assert Mine.__doc__ == "Mine."
    assert {"model_dump", "decide", "identity"} <= set(dir(Mine()))
