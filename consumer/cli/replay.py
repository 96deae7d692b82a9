"""`matsketch replay`."""

from typing import Annotated, Any

import typer

from consumer.cli.common import ArraysOption, ConfigOption, JsonOption
from consumer.common.errors import EXIT_REJECTED, UsageError

_ALGORITHMS = "low-rank, cur, product, sparsify, schatten, rank, max-cut or top."


def _option(flag: str, metavar: str, text: str, *others: str, **limits: Any) -> Any:
    return typer.Option(flag, *others, metavar=metavar, help=text, show_default=False, **limits)


def _count(flag: str, text: str, *others: str) -> Any:
    return _option(flag, "N", text, *others, min=1)


def command(
    config_path: ConfigOption,
    algorithm: Annotated[str, _option("--algorithm", "NAME", _ALGORITHMS, "-a")],
    inputs: Annotated[
        list[str] | None,
        typer.Argument(metavar="[INPUT]...", help="Files, or -. Without any: the input topics."),
    ] = None,
    matrix: Annotated[
        str | None, _option("--matrix", "NAME", "Needed if the config has several.", "-m")
    ] = None,
    start: Annotated[
        str | None, _option("--from", "TIME", "First event time: RFC 3339, epoch, or ago (2h).")
    ] = None,
    end: Annotated[str | None, _option("--to", "TIME", "First event time left out.")] = None,
    max_delay: Annotated[
        str | None,
        _option("--max-delay", "DURATION", "Stop at records written this long after --to."),
    ] = None,
    offsets: Annotated[
        list[str] | None,
        _option("--offsets", "RANGE", "[TOPIC[/PARTITION]=]START:END, without END. Repeatable."),
    ] = None,
    rank: Annotated[int | None, _count("--rank", "low-rank, cur, sparsify: default 5.")] = None,
    ordered: Annotated[
        bool,
        typer.Option(
            "--ordered",
            help="Take one pass: each row (low-rank, schatten) or column (product) comes whole.",
        ),
    ] = False,
    passes: Annotated[
        int | None, _count("--passes", "low-rank: 2, or 1 or 3 in row order. cur: 3, or 2.")
    ] = None,
    samples: Annotated[
        int | None, _count("--samples", "cur, product, sparsify, max-cut: how many to draw.")
    ] = None,
    other: Annotated[
        str | None, _option("--with", "NAME", "product: B in AᵀB. Default: A itself.")
    ] = None,
    of: Annotated[str | None, _option("--of", "WHAT", "top: rows, cols or entries.")] = None,
    k: Annotated[int | None, _count("--k", "How many items to list. Default 10.", "-k")] = None,
    p: Annotated[int | None, _count("--p", "schatten: the power. Default 4.", "-p")] = None,
    psd: Annotated[
        bool, typer.Option("--psd", help="schatten: the matrix is PSD, which allows an odd p.")
    ] = False,
    limit: Annotated[int | None, _count("--limit", "rank: look no further than this.")] = None,
    scale: Annotated[int | None, _count("--scale", "rank: 100 for two decimal places.")] = None,
    epsilon: Annotated[float | None, _option("--epsilon", "E", "The error to aim for.")] = None,
    delta: Annotated[
        float | None, _option("--delta", "D", "The chance that a bound fails. Default 0.05.")
    ] = None,
    as_json: JsonOption = False,
    arrays: ArraysOption = None,
) -> None:
    """Read files or a range of the input topics several times, for a sharper answer."""
    from consumer.cli.replay_output import show
    from consumer.common.logs import configure_logging
    from consumer.estimates.loading import load_config
    from consumer.replay.arrays import write
    from consumer.replay.bounds import Bounds
    from consumer.replay.request import Request
    from consumer.replay.run import run

    config = load_config(config_path)
    configure_logging(config.log.format, config.log.level)
    options = {"rank": rank, "ordered": ordered, "passes": passes, "samples": samples}
    more = {"with": other, "of": of, "k": k, "p": p, "psd": psd, "limit": limit, "scale": scale}
    accuracy = {"epsilon": epsilon, "delta": delta}
    request = Request.checked(config, algorithm, matrix, {**options, **more, **accuracy})
    if inputs and (offsets or max_delay):
        raise UsageError("--offsets and --max-delay are for Kafka: leave them or the files out")
    bounds = Bounds.parse(start, end, max_delay, offsets or [], config.input)
    message, outcome = run(request, inputs or [], bounds, arrays)
    show(message, as_json)
    if arrays is not None:
        write(arrays / f"{algorithm}.npz", outcome.arrays())
    if message["rejected"]:
        raise typer.Exit(EXIT_REJECTED)
