"""Renders the status page. The browser fetches it again and again, and swaps in what changed."""

import time
from datetime import UTC, datetime, timedelta
from importlib.metadata import version

from jinja2 import Environment, PackageLoader, StrictUndefined

from ctbn_stream.config import Config
from ctbn_stream.daemon.status import Status
from ctbn_stream.present import words
from ctbn_stream.web.layouts import LayoutCache
from ctbn_stream.web.picture import link_to, picture
from ctbn_stream.web.variable_view import variable_view

_EPOCH = datetime.fromtimestamp(0, UTC)


def _moment(seconds: float) -> str:
    """
    >>> _moment(1700000000)
    '2023-11-14 22:13 UTC'
    """
    return f"{_EPOCH + timedelta(seconds=seconds):%Y-%m-%d %H:%M} UTC"


def _ago(seconds: float) -> str:
    elapsed = round(time.time() - seconds)
    return f"{words.span(elapsed)} ago" if elapsed > 0 else "just now"


def _readable(value: object) -> object:
    # Markup, a subclass, is the page's own and has line breaks.
    return words.printable(value) if type(value) is str else value


class Page:
    def __init__(self, config: Config) -> None:
        environment = Environment(
            loader=PackageLoader(__package__),
            autoescape=True,
            finalize=_readable,
            undefined=StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        environment.filters |= {
            "ago": _ago,
            "counted": words.count,
            "link": link_to,
            "moment": _moment,
            "number": words.number,
            "percent": words.percent,
            "rate": words.rate,
            "rate_unit": words.rate_unit,
            "span": words.span,
            "whole": "{:,.0f}".format,
        }
        environment.globals |= {"config": config, "version": version("ctbn-stream")}
        self._template = environment.get_template("page.html")
        self._layouts = LayoutCache()

    def render(self, status: Status, chosen: str | None) -> str:
        model = status.learned.model if status.learned else None
        known = model and chosen and chosen in model.variables
        return self._template.render(
            now=time.time(),
            status=status,
            model=model,
            chosen=chosen,
            picture=picture(model, status, chosen, self._layouts) if model else None,
            variable=variable_view(model, chosen) if model and chosen and known else None,
        )
