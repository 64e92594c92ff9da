"""The text of --help, in the form that command-line users know. Typer's own shows Python's types."""

import re
from typing import Any

from typer.core import TyperCommand


class Command(TyperCommand):
    def get_short_help_str(self, limit: int = 0) -> str:
        """Its line in a list of commands, which is wrapped and never cut."""
        return self.short_help or " ".join((self.help or "").split()).partition(". ")[0].rstrip(".") + "."

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        arguments = (one for one in self.get_params(ctx) if one.param_type_name == "argument")
        return ["[OPTIONS]", *(_value(one) if one.required else f"[{_value(one)}]" for one in arguments)]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        for kind in ("argument", "option"):
            rows = [_row(one, ctx) for one in self.get_params(ctx) if one.param_type_name == kind]
            if shown := [row for row in rows if row]:
                with formatter.section(f"{kind.title()}s"):
                    formatter.write_dl(shown)


def _value(parameter: Any) -> str:
    return str(parameter.metavar or parameter.name.upper())


def _row(parameter: Any, ctx: Any) -> tuple[str, str] | None:
    if (record := parameter.get_help_record(ctx)) is None:
        return None
    if parameter.param_type_name == "argument":
        name = _value(parameter)
    else:
        name = " / ".join(filter(None, map(", ".join, (parameter.opts, parameter.secondary_opts))))
        if not parameter.is_flag:
            choices = re.search(r"[\w-]+(\|[\w-]+)+", record[0])
            name += f" {choices[0] if choices else _value(parameter)}"
    default = re.search(r"\[(?:.*; )?default: ([^;\]]+)", record[1].removeprefix(parameter.help or ""))
    return name, f"{parameter.help or ''} {f'Default: {default[1]}.' if default else ''}".strip()
