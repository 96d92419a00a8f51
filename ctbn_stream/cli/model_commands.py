"""The commands that use a model."""

import sys
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from ctbn_stream.cli.options import Assignments, ConfigFile, configure
from ctbn_stream.cli.progress import progress
from ctbn_stream.errors import InputError

if TYPE_CHECKING:
    from ctbn_stream.model.network import Model

app = typer.Typer()

ModelFile = Annotated[str, typer.Argument(metavar="MODEL", help="A model file, or - for stdin.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Seed = Annotated[int, typer.Option(min=0, metavar="S", help="The same seed gives the same output.")]
Variables = Annotated[
    list[str] | None,
    typer.Option("--variable", metavar="VAR", help="Only this variable. Repeatable."),
]


class Format(StrEnum):
    text = "text"
    svg = "svg"
    dot = "dot"
    mermaid = "mermaid"


@app.command()
def show(
    model_file: ModelFile,
    form: Annotated[
        Format, typer.Option("--format", help="Text, or the graph as a drawing.")
    ] = Format.text,
    variables: Variables = None,
    config_file: ConfigFile = None,
    assignments: Assignments = None,
) -> None:
    """Print a model's graph and its rates."""
    configure(config_file, assignments)
    from ctbn_stream.model.network import known

    model = _load(model_file)
    only = [known(model, name) for name in dict.fromkeys(variables or ())]
    if form is Format.text:
        from ctbn_stream.cli.rate_tables import print_rates
        from ctbn_stream.cli.summary import print_summary

        print_summary(model, effects=3, only=only)
        print_rates(model, only)
    elif only:
        raise InputError("--variable is for --format text: a drawing has the whole graph")
    else:
        from ctbn_stream.model import drawing

        draw = {Format.svg: drawing.svg, Format.dot: drawing.dot, Format.mermaid: drawing.mermaid}
        sys.stdout.buffer.write(draw[form](model).rstrip("\n").encode() + b"\n")


@app.command()
def simulate(
    model_file: ModelFile,
    duration: Annotated[str, typer.Option(metavar="D", help="How long, such as 600 or 2h.")],
    entities: Annotated[int, typer.Option(min=1, metavar="N", help="How many copies.")] = 1,
    seed: Seed = 0,
    start: Annotated[
        str, typer.Option(metavar="TIME", help="The first event's time: RFC 3339 or Unix time.")
    ] = "0",
    config_file: ConfigFile = None,
    assignments: Assignments = None,
) -> None:
    """Print events sampled from a model, as JSON lines."""
    config = configure(config_file, assignments)
    from itertools import chain

    from ctbn_stream.config.values import micros
    from ctbn_stream.events.encode import Encoder
    from ctbn_stream.events.names import Names
    from ctbn_stream.events.sampled import SampleIds
    from ctbn_stream.events.times import LATEST, parse_time
    from ctbn_stream.model.network import seconds
    from ctbn_stream.model.sampling import Sampler, entity_names

    model, first = _load(model_file), parse_time(start)
    length = micros(seconds(duration, "--duration"))
    if first + length > LATEST:
        raise InputError("--start and --duration reach past the year 5138")
    if entities > config.limits.entities:
        raise InputError(
            f"--entities is {entities}, and limits.entities is {config.limits.entities}"
        )
    sampler = Sampler(model, entities=entities, seed=seed, start=first)
    names, encoder = Names(config.limits), Encoder(config.events.fields)
    ids = SampleIds(model, names, entity_names(entities))
    with progress("Sampling") as report:
        for block in chain(sampler.reports(), sampler.until(first + length)):
            sys.stdout.buffer.write(encoder.lines(ids.batch(block), names))
            if not sys.stdout.isatty():
                report(int(block.time[-1]) - first, length)
    sys.stdout.buffer.flush()


# `--given a=1 b=2` leaves b=2 as an extra argument.
@app.command(context_settings={"allow_extra_args": True})
def forecast(
    context: typer.Context,
    model_file: ModelFile,
    horizon: Annotated[str, typer.Option(metavar="D", help="How far ahead, such as 10m.")],
    given: Annotated[
        list[str] | None, typer.Option(metavar="VAR=STATE...", help="The states now. Repeatable.")
    ] = None,
    reach: Annotated[
        list[str] | None,
        typer.Option(
            metavar="VAR=STATE",
            help="Also the chance of this state at any time within the horizon. Repeatable. "
            "--json then prints these chances alone.",
        ),
    ] = None,
    variables: Variables = None,
    entity: Annotated[
        str | None, typer.Option(metavar="NAME", help="Use this entity's additive base rates.")
    ] = None,
    samples: Annotated[
        int | None,
        typer.Option(
            min=1, metavar="N", help="Where it must sample: this many runs, however slow."
        ),
    ] = None,
    seed: Seed = 0,
    as_json: AsJson = False,
    config_file: ConfigFile = None,
    assignments: Assignments = None,
) -> None:
    """Print each variable's chances after a horizon."""
    configure(config_file, assignments)
    from ctbn_stream.cli.answers import how_found, print_forecast
    from ctbn_stream.model import forecast as forecasts

    model = _load(model_file)
    if context.args and (reach or variables or not given):
        raise InputError(f"{context.args[0]!r} needs --given, --reach or --variable before it")
    now: dict[str, str] = {}
    for name, state in (_pair(model, text) for text in [*(given or ()), *context.args]):
        if now.setdefault(name, state) != state:
            raise InputError(f"{name!r} is given twice, as {now[name]!r} and as {state!r}")
    with progress("Forecasting") as report:
        answer = forecasts.forecast(
            model,
            horizon,
            now,
            variables=[] if as_json and reach else variables or None,
            reach=[_pair(model, text) for text in reach or ()],
            entity=entity,
            samples=samples,
            seed=seed,
            progress=report,
        )
    if not as_json:
        print_forecast(answer, now)
        return
    _print_json(answer.reach if reach else answer.states)
    if answer.error:
        print(how_found(answer), file=sys.stderr)


@app.command()
def diff(
    before: Annotated[str, typer.Argument(metavar="BEFORE", help="The earlier model.")],
    after: Annotated[str, typer.Argument(metavar="AFTER", help="The later model.")],
    as_json: AsJson = False,
    config_file: ConfigFile = None,
    assignments: Assignments = None,
) -> None:
    """Say in words how two models differ."""
    configure(config_file, assignments)
    from ctbn_stream.cli.printing import line

    found = _load(before).diff(_load(after))
    if as_json:
        _print_json(found)
        return
    for difference in found:
        mark = {"added": "+", "removed": "-", "changed": "~"}[difference.kind.split("_")[-1]]
        line(f"{mark} {difference.summary}")
    if not found:
        line("No difference: the same graph, and no rate that clearly changed.")


def _load(path: str) -> "Model":
    from ctbn_stream.model import document

    return document.loads(sys.stdin.buffer.read(), "stdin") if path == "-" else document.load(path)


def _pair(model: "Model", text: str) -> tuple[str, str]:
    """From VAR=STATE. Either name may itself hold an equals sign."""
    splits = [(text[:i], text[i + 1 :]) for i, character in enumerate(text) if character == "="]
    if not splits:
        raise InputError(f"{text!r} is not VAR=STATE")
    named = [(name, state) for name, state in splits if name in model.variables]
    return ([p for p in named if p[1] in model.variables[p[0]].states] or named or splits)[-1]


def _print_json(value: object) -> None:
    import msgspec

    sys.stdout.buffer.write(msgspec.json.encode(value) + b"\n")
