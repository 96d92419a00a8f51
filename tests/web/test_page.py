"""The status page, in Chromium."""

import time
from contextlib import ExitStack
from dataclasses import replace

import pytest
from playwright.sync_api import expect, sync_playwright

from benchmarks.networks import random_graph
from ctbn_stream.config import Config
from ctbn_stream.daemon.status import PaneSurprise, Rejected, Status, SurprisingEntity
from ctbn_stream.http import serve
from ctbn_stream.model.network import Caveat, Together
from ctbn_stream.present.words import printable
from ctbn_stream.web.app import create_app
from tests.support.monitoring import program
from tests.support.web import AWKWARD_NAMES, drift_event, known_model, learned_model, status_of

SHOP = {"cache": [], "disk": [], "db": ["disk", "queue"], "queue": ["db"]}

expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    path = program("chromium", "chromium-browser", "google-chrome")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=path, args=["--disable-gpu", "--disable-quic"]
        )


@pytest.fixture
def server():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def page(browser, shown, server):
    """It must raise no error, and ask no other server for anything."""
    url = server.enter_context(serve(create_app(shown, Config()), "127.0.0.1:0"))
    page = browser.new_page(base_url=url, viewport={"width": 1440, "height": 900})
    page.set_default_timeout(60_000)
    faults = []
    page.on("pageerror", faults.append)
    page.on("console", lambda m: "net::ERR_CONNECTION" in m.text or faults.append(m.text))
    page.on("request", lambda r: r.url.startswith(url) or faults.append(r.url))
    yield page
    page.close()
    assert faults == []


def node(page, name):
    return page.locator(".node").filter(has=page.get_by_text(name, exact=True))


def fits_its_width(page):
    return page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_it_follows_a_daemon_from_empty_to_drift_to_gone_with_no_reload(shown, page, server):
    shown.now = Status(ready=True, waiting_for="The topic has no events yet.")
    page.goto("/")
    page.evaluate("window.loadedOnce = true")
    expect(page.locator("h1")).to_have_text("Waiting for events")
    expect(page.locator(".verdict")).to_contain_text("The topic has no events yet.")

    shown.now = status_of(known_model(SHOP), warmup_left=3 * 86400)
    expect(page.locator("h1")).to_contain_text("Warming up: 3 days")
    expect(page.locator("g.edge")).to_have_count(3)

    event = drift_event("edge_added", "cache", "db")
    shown.now = replace(shown.now, warmup_left=0, drift=(event,), fresh_drift=(event,))
    expect(page.locator("h1")).to_have_text("1 dependency has changed")
    expect(page.locator("g.drift title")).to_have_text("cache → db")
    expect(page.locator(".timeline .fresh")).to_contain_text(event.summary)
    expect(page).to_have_title("(1) Drift · ctbn-stream")

    server.close()
    expect(page.locator("#offline")).to_be_visible()
    assert page.evaluate("window.loadedOnce")


def test_a_click_shows_a_variables_rates_and_back_hides_them(shown, page):
    model = learned_model(SHOP)
    shown.now = status_of(model)
    page.goto("/")
    expect(page.locator("h1")).to_have_text("No dependency has changed")
    node(page, "queue").click()
    expect(page.locator("#variable")).to_contain_text("Depends on db")
    (cim,) = (cim for cim in model.variables["queue"].cims if cim.given == {"db": "1"})
    cells = page.locator(".rates tr").filter(has_text="db 1").first.locator("td")
    expect(cells.nth(2)).to_have_text(f"{cim.rates[0][1] * 60:.0f}")
    expect(cells.nth(4)).to_have_text(f"{cim.jumps[0][1]:,}")
    expect(page.locator(".node.far text")).to_have_text(["disk"])
    page.go_back()
    expect(page.locator("#variable")).to_be_hidden()


def test_names_with_markup_and_quotes_stay_text(shown, page):
    markup = AWKWARD_NAMES[0]
    model = known_model({name: [AWKWARD_NAMES[i - 1]] for i, name in enumerate(AWKWARD_NAMES)})
    for variable in model.variables.values():
        variable.states = ["0", markup]
        variable.cims[1].given = dict.fromkeys(variable.parents, markup)
    model.together = [Together((markup, AWKWARD_NAMES[3]), 9, 1.0)]
    model.warnings = [Caveat("ties", markup), Caveat("never_moves", markup, [markup])]
    events = tuple(drift_event("edge_changed", *arc) for arc in model.arcs())
    shown.now = status_of(
        model,
        drift=events,
        fresh_drift=events,
        problems={"search": markup},
        rejections=(Rejected(time.time(), "bad_state", markup, 0, 1),),
        surprise=PaneSurprise(0, 60, {}, tuple(SurprisingEntity(n, 20, n) for n in AWKWARD_NAMES)),
    )
    page.goto("/")
    for index, name in enumerate(sorted(AWKWARD_NAMES)):
        page.locator(f'.node[data-id="{index}"]').click()
        expect(page.locator("#variable h2")).to_have_text(printable(name))
        expect(page.locator(".rates")).to_contain_text(f"0 → {markup}")
    page.get_by_label("Find a variable").fill("lines")
    page.keyboard.press("Enter")
    expect(page.locator("#variable")).to_contain_text("two\\nlines")
    expect(page.locator(".rates")).to_be_visible()
    for part in ("#verdict", "#graph-notes", "#surprise", "#health"):
        expect(page.locator(part)).to_contain_text(markup)
    assert page.locator("main img, main script").count() == 0
    assert page.evaluate("window.ran") is None


def test_a_hundred_variables_stay_readable(shown, page):
    model = known_model(random_graph(100, 2, 0))
    shown.now = status_of(model)
    page.goto("/")
    expect(page.locator("g.edge")).to_have_count(len(model.edges))
    drawing = page.locator("#graph svg")
    assert 13 * drawing.bounding_box()["width"] / float(drawing.get_attribute("width")) > 8
    assert fits_its_width(page)

    page.get_by_label("Zoom in").click()
    width, edge = drawing.bounding_box()["width"], model.edges[-1]
    edge.evidence = 12345
    expect(drawing).to_contain_text("12,345")
    assert drawing.bounding_box()["width"] == width

    page.get_by_label("Find a variable").fill(edge.child)
    page.keyboard.press("Enter")
    expect(page.locator(".node.chosen text")).to_have_text(edge.child)
    expect(node(page, edge.parent)).to_be_visible()
    assert page.locator(".node").count() < 30


def test_it_fits_a_phone_and_tells_of_a_stream_gone_quiet(shown, page):
    long = "very_long_" * 30
    events = (drift_event("edge_removed", long, "db"),)
    model, heard = known_model(SHOP | {long: []}), time.time() - 7300
    shown.now = status_of(model, drift=events, fresh_drift=events, last_event=heard)
    page.set_viewport_size({"width": 360, "height": 740})
    page.goto(f"/?variable={long}")
    expect(page.locator("g.edge_removed")).to_have_count(1)
    expect(page.locator(".notice:visible")).to_contain_text("no event has come for 2 h")
    assert fits_its_width(page)
