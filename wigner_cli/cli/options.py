"""Arguments and options that several commands share."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from wigner_cli.cli.console import printable

if TYPE_CHECKING:
    from wigner_cli.config.models import Config

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]
PATH = click.Path(path_type=Path, readable=False)


def _together(*decorators: Decorator) -> Decorator:
    def apply(function: Callable[..., Any]) -> Callable[..., Any]:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply


reads_config = _together(
    click.argument("config", type=PATH),
    click.option("--set", "settings", multiple=True, metavar="KEY=VALUE", help="Override a key."),
)
quiet = click.option("-q", "--quiet", is_flag=True, help="Show only warnings and errors.")
as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
writes_result = _together(
    click.option("-o", "--output", type=PATH, help="The result file [default: CONFIG's stem.h5]."),
    click.option("--force", is_flag=True, help="Replace an existing result."),
    click.option("--resume", is_flag=True, help="Go on from the result's last checkpoint."),
    quiet,
)
spreads_work = _together(
    click.option("--vary", multiple=True, metavar="KEY=A,B,C", help="Repeat for each value."),
    click.option("--jobs", metavar="N", help="Processes [default: one for each core]."),
    click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler."),
)
picks_moment = _together(
    click.option("--time", metavar="T", help="The state nearest this time, in fs or as '2 ps'."),
    click.option("--bias", metavar="V", help="The state nearest this bias."),
)


def load_config(
    path: Path, settings: tuple[str, ...], flags: dict[str, Any] | None = None
) -> "Config":
    """`flags` are config keys from the command's own options. Those not given are None or False."""
    from wigner_cli.config.keys import parse_value, split_assignment
    from wigner_cli.config.loading import load

    pairs = [split_assignment(text, "--set", "bias.voltage=0.2") for text in settings]
    overrides: list[tuple[str, Any]] = [(key, parse_value(value)) for key, value in pairs]
    for key, value in (flags or {}).items():
        if key == "sweep.vary":
            for text in value:
                varied, listed = split_assignment(text, "--vary", "device.temperature=77,300")
                values = parse_value(f"[{listed}]")
                if not isinstance(values, list):
                    values = [parse_value(part) for part in listed.split(",")]
                overrides.append((f'sweep.vary."{varied.replace(chr(34), "")}"', values))
        elif value is not None and value is not False:
            rival = {"sweep.rate": "sweep.step", "sweep.step": "sweep.rate"}.get(key)
            if rival and flags and flags[rival] is None:
                overrides.append((rival, None))
            overrides.append((key, parse_value(value) if isinstance(value, str) else value))
    return load(path, overrides)


def read_moment(time: str | None, bias: str | None) -> tuple[float | None, float | None]:
    if time is None and bias is None:
        return None, None
    from wigner_cli.config.fields import MOMENT, VOLTAGE

    if time is not None and bias is not None:
        raise click.UsageError("Give --time or --bias, not both.")
    try:
        return (None, VOLTAGE.read(bias)) if time is None else (MOMENT.read(time), None)
    except ValueError as error:
        raise click.BadParameter(
            str(error), param_hint="--bias" if time is None else "--time"
        ) from None


def show(report: dict[str, Any], text: Callable[[dict[str, Any]], str], as_json: bool) -> None:
    click.echo(json.dumps(report, indent=2) if as_json else printable(text(report)))
