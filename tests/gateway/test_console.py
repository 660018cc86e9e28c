import asyncio
import html
import re
import subprocess
import sys
import time
from contextlib import closing
from urllib.parse import urljoin

import httpx
import pytest
from starlette.applications import Starlette
from starlette.responses import Response
from starlette.routing import Mount, Route

from gateway import create_app
from gateway.admin.console import console_routes
from gateway.admin.console.charts import bar_chart
from gateway.admin.console.formats import against, money, short
from gateway.admin.console.story import summary_of
from gateway.admin.console.usage import likely_rate
from gateway.inbound.admin_key import CONSOLE_HEADER, COOKIE, COOKIE_SECONDS, new_cookie
from support import bearer, failure, user, wait_until
from support.stores import Valkey

PAGES = ["/admin", "/admin/console/keys", "/admin/console/prompts", "/admin/console/cache"]
KEYS = {"keys": {"flags": {"team": {"quota": 10}}}}
SIGN_IN = "/admin/console/sign-in"


@pytest.fixture
def gateway(start):
    return start(admin_key="root", plugins=KEYS, cors={"origins": ["*"]})


def sign_in(gateway, headers=None, **fields):
    return gateway.http.post(SIGN_IN, data={"key": "root", **fields}, headers=headers)


def as_console(gateway):
    return {"origin": gateway.url, CONSOLE_HEADER: "1"}


def test_without_an_admin_key_there_is_no_console(start):
    gateway = start()
    for path in [*PAGES, "/admin/console/console.js"]:
        assert gateway.http.get(path).status_code == 404
    assert sign_in(gateway, key="").status_code == 404


def test_a_stranger_gets_the_form_and_the_key_gets_the_page(gateway):
    for path in [*PAGES, "/admin/"]:
        refused, shown = gateway.http.get(path), gateway.http.get(path, headers=bearer("root"))
        assert (refused.status_code, shown.status_code) == (401, 200)
        assert 'type="password"' in refused.text and "team" not in refused.text
        for response in (refused, shown):
            policy = response.headers["content-security-policy"]
            assert "frame-ancestors 'none'" in policy and "unsafe" not in policy
            assert response.headers["cache-control"] == "no-store"
    for method, path in [("GET", "/admin/keys"), ("POST", "/admin"), ("GET", "/admin/console/other")]:
        assert gateway.http.request(method, path).json()["error"]["code"] == "invalid_admin_key"


def test_signing_in_sets_a_narrow_cookie_and_returns_to_the_page(gateway):
    response = sign_in(gateway, page="keys")
    assert (response.status_code, response.headers["location"]) == (303, "/admin/console/keys")
    cookie, *attributes = response.headers["set-cookie"].split("; ")
    assert set(attributes) == {"HttpOnly", "SameSite=strict", "Path=/admin", f"Max-Age={COOKIE_SECONDS}"}
    assert "root" not in cookie
    assert gateway.http.get("/admin").status_code == 200
    assert sign_in(gateway, page="//elsewhere.test").headers["location"] == "/admin"


def test_the_cookie_is_secure_behind_https(gateway):
    for headers in ({"x-forwarded-proto": "https"}, {"origin": gateway.url.replace("http", "https")}):
        assert "Secure" in sign_in(gateway, headers).headers["set-cookie"]


def test_a_wrong_key_or_a_foreign_form_signs_nobody_in(gateway):
    for response in (
        sign_in(gateway, key="wröng"),
        sign_in(gateway, key=""),
        sign_in(gateway, {"origin": "http://elsewhere.test"}),
        gateway.http.post(SIGN_IN, content=b"\xff=%ff&&="),
    ):
        assert response.status_code == 401 and "set-cookie" not in response.headers


def test_only_a_current_cookie_of_this_key_counts(gateway):
    def status(value):
        return gateway.http.get("/admin/keys", headers={"cookie": f"a=b; {COOKIE}={value}"}).status_code

    now = time.time()
    expired = new_cookie("root", now - COOKIE_SECONDS - 1)
    assert status(new_cookie("root", now)) == 200
    for value in (expired, f"9{expired}", new_cookie("other", now), "", ".", "x.y", "root"):
        assert status(value) == 401


def test_a_cookie_writes_only_for_the_consoles_own_script(gateway):
    sign_in(gateway)
    own = as_console(gateway)
    for headers in (
        {},
        {"origin": gateway.url},
        {CONSOLE_HEADER: "1"},
        {**own, "origin": "http://elsewhere.test"},
        {**own, "origin": "null"},
        {**own, "sec-fetch-site": "same-site"},
    ):
        assert gateway.post({"flag": "team"}, headers, "/admin/keys").status_code == 401
    assert gateway.post({"flag": "team"}, own, "/admin/keys").status_code == 201


def test_a_cookie_never_reads_for_another_origin(gateway):
    sign_in(gateway)
    for path in ("/admin", "/admin/keys"):
        for headers in ({"origin": "http://elsewhere.test"}, {"sec-fetch-site": "same-site"}):
            assert gateway.http.get(path, headers=headers).status_code == 401


def test_the_cookie_does_not_go_upstream(gateway, provider):
    sign_in(gateway)
    body = {"model": "m", "messages": [user("hi")]}
    assert gateway.post(body, as_console(gateway), "/admin/playground").status_code == 200
    assert not {"cookie", CONSOLE_HEADER} & set(provider.turns[0].headers)


@pytest.mark.parametrize("path", ["/admin/", "/admin/console/keys//", "/v1/admin"])
def test_no_spelling_of_a_page_reaches_another_route_unguarded(path):
    app = Starlette(routes=[*console_routes("root"), Route("/{rest:path}", lambda request: Response())])
    assert fetch(app, path).status_code == 401


def test_links_follow_the_path_that_the_gateway_is_mounted_at():
    app = Starlette(routes=[Mount("/llm", create_app({"admin_key": "root"}))])
    for path in ("/llm/admin", "/llm/admin/", "/llm/admin/console/keys"):
        action = re.findall('action="(.*?)"', fetch(app, path).text)[0]
        assert urljoin(path, action) == "/llm/admin/sign-in"


def fetch(app, path):
    async def get():
        async with httpx.AsyncClient(transport=httpx.ASGITransport(app)) as client:
            return await client.get(f"http://localhost{path}")

    return asyncio.run(get())


def test_pages_say_how_to_turn_on_what_is_off(start):
    gateway = start(admin_key="root")
    hints = ["No calls in this period", "keys plugin is off", "catalog is empty", "cache plugin is off"]
    for path, hint in zip(PAGES, hints, strict=True):
        assert hint in gateway.http.get(path, headers=bearer("root")).text


def test_pages_outlive_the_store(start, cleanup):
    store = cleanup.enter_context(closing(Valkey().start()))
    gateway = start(admin_key="root", store=store.url, plugins={**KEYS, "cache": {}})
    with store.stopped():
        for path in ("/admin", "/admin/console/keys", "/admin/console/cache"):
            assert "The store is not answering" in gateway.http.get(path, headers=bearer("root")).text


@pytest.mark.parametrize("span", ["24h", "30d"])
def test_the_overview_adds_up_calls_and_cost(start, span):
    gateway = start(admin_key="root", prices={"m": {"input": 100_000, "output": 100_000}})
    for _ in range(3):
        gateway.ask()

    def figures():
        text = gateway.http.get("/admin", params={"range": span}, headers=bearer("root")).text
        return re.findall("<strong>(.*?)</strong>", text)

    wait_until(lambda: figures() == ["3", "0", "3.00", "0.00"])


def test_the_overview_shows_a_failing_target_and_a_failed_reload(start, provider, tmp_path):
    gateway = start(admin_key="root", plugins={"fallback": {}})
    provider.by_provider(a=lambda turn: turn.send(failure(), 500))
    assert gateway.ask(model="pair").is_success
    (tmp_path / "gateway.yaml").write_text("<i>: 1")

    def overview():
        return gateway.http.get("/admin", headers=bearer("root")).text

    wait_until(lambda: "not reloaded" in overview())
    text = overview()
    assert "&lt;i&gt;" in text and "<i>" not in text
    states = dict(re.findall(r'">(\S+)</a></td>\s*<td data-label="State">\s*<span class="badge (\w+)', text))
    assert states["a/first"] in ("warn", "bad") and states["b/second"] == "good"


@pytest.mark.parametrize("values", [[0, 0], [1, 0], [3, 1], [0.00042, 0.0], [19_999, 1]])
def test_bars_fit_and_only_nothing_is_invisible(values):
    for bar, value in zip(bar_chart(["a", "b"], values, str).bars, values, strict=True):
        assert bar.height <= 100 and bool(bar.height) == bool(value)


def test_formats():
    assert [short(n) for n in (0, 0.015, 100, 1500, 999_999)] == ["0", "0.015", "100", "1.5k", "1M"]
    assert [money(n) for n in (0, 1e-7, 0.0042, 1234.5)] == ["0.00", "<0.000001", "0.0042", "1,234.50"]
    assert [word for word, is_new in against("Buy a car, 好吗", "buy a van 好") if is_new] == ["car", "吗"]


def test_the_console_does_not_load_jinja_at_start_up():
    check = "import sys, gateway.admin.console; sys.exit('jinja2' in sys.modules)"
    subprocess.run([sys.executable, "-c", check], check=True)


@pytest.mark.parametrize(
    ("prefix", "home"),
    [("/llm/", "/llm/admin"), ("/a/b", "/a/b/admin")]
    + [(bad, "/admin") for bad in ("//x.test", "/\\x.test", "https://x.test", "/a;Domain=x", "/..", "/%2f")],
)
def test_a_prefix_header_counts_only_as_a_plain_path(gateway, prefix, home):
    response = sign_in(gateway, {"x-forwarded-prefix": prefix})
    assert response.headers["location"] == home
    assert f"Path={home};" in response.headers["set-cookie"]


def test_odd_queries_get_a_page(gateway):
    for page in ("calls", "call", "usage", "versions"):
        for value in ("..", "a/b", "?#%", "\0", "<i>", "9" * 500):
            query = dict.fromkeys(("id", "by", "range", "flag", "since", "status", "before"), value)
            response = gateway.http.get(f"/admin/console/{page}", params=query, headers=bearer("root"))
            assert response.status_code == 200 and "<i>" not in response.text


def attempt(status, error=None):
    return {"target": "a/m", "status": status, "error": error}


@pytest.mark.parametrize(
    ("ending", "status", "attempts", "words"),
    [
        ("failed", 429, [], "quota or budget"),
        ("failed", 502, [attempt(401, "bad_key")], "refused the provider's API key"),
        ("failed", 504, [attempt(504, "timeout")] * 2, "2 attempts failed a/m did not answer in time. Check"),
        ("failed", 200, [attempt(200)], "broke off"),
        ("failed", 400, [attempt(200)], "did not pass the answer on"),
        ("abandoned", 499, [attempt(None)], "caller left"),
        ("complete", 200, [attempt(500, "server_error"), attempt(200)], "after 1 failed attempt"),
    ],
)
def test_a_call_is_told_in_plain_words(ending, status, attempts, words):
    call = {"ending": ending, "status": status, "attempts": attempts, "code": "insufficient_quota"}
    assert words in " ".join(summary_of({**call, "target": "a/m"}))


def test_the_interval_of_an_error_rate():
    assert likely_rate(0, 10) == pytest.approx((0, 0.2775), abs=1e-4)
    assert likely_rate(50, 100) == pytest.approx((0.4038, 0.5962), abs=1e-4)


def test_both_pages_show_one_hit_rate(start):
    gateway = start(admin_key="root", plugins={"cache": {}})
    gateway.ask()
    wait_until(lambda: gateway.admin("GET", "cache").json()["entries"])
    gateway.ask()
    gateway.ask("other")
    gateway.ask(model="pair")
    wait_until(lambda: gateway.admin("GET", "usage").json()["total"]["calls"] == 4)
    assert "25.0% hit rate" in gateway.admin("GET", "").text
    assert "<strong>25.0%</strong>" in gateway.admin("GET", "console/cache").text


def test_a_log_that_is_off_says_so(start):
    gateway = start(admin_key="root", calls={"max_count": 0})
    for page in ("calls", "call?id=req_1"):
        assert "The log of calls is off" in gateway.admin("GET", f"console/{page}").text


def test_a_row_of_the_overview_leads_to_the_calls_that_it_counts(start, provider):
    gateway = start(
        admin_key="root", plugins={"keys": {"flags": {"team": {}}}, "fallback": {"retry_delays": []}}
    )
    assert gateway.ask().status_code == 401
    gateway.use_key(gateway.new_key("team"))
    assert gateway.ask(model="pair").is_success
    provider.by_provider(a=lambda turn: turn.send(failure(), 500))
    assert gateway.ask(model="pair").is_success
    provider.by_provider(a=lambda turn: turn.send(failure(), 400))
    assert gateway.ask(model="other").status_code == 400
    provider.by_provider()
    for _ in range(60):  # more than a page of the log, on top of the calls above
        assert gateway.ask(model="other").is_success
    wait_until(lambda: gateway.admin("GET", "usage").json()["total"]["calls"] == 64)
    wait_until(lambda: len(gateway.admin("GET", "calls?limit=100").json()["data"]) == 64)

    def count_calls_at(address):
        page = gateway.http.get(address, headers=bearer("root")).text
        older = re.search(r'href="([^"]*)" rel="next"', page)
        more = count_calls_at(urljoin(address, html.unescape(older[1]))) if older else 0
        return page.count("console/call?id=") + more

    row = r'<a href="([^"]*)">([^<]*)</a>\s*</td>\s*<td class="number" data-label="Calls">(\d+)'
    rows = re.findall(row, gateway.admin("GET", "").text)
    assert {"No team", "No model", "a/first", "a/*", "a/other"} <= {name for _, name, _ in rows}
    for link, name, calls in rows:
        assert count_calls_at("/" + html.unescape(link)) == int(calls), name


def test_the_overviews_errors_lead_to_as_many_calls(start, provider):
    gateway = start(admin_key="root")
    provider.script = lambda turn: turn.send(failure(), 500)
    assert gateway.ask().is_error
    assert gateway.http.post("/v1/chat/completions", content=b"{").status_code == 400
    assert gateway.admin("GET", "console/calls?outcome=error").text.count("console/call?id=") == 2

    overview = gateway.admin("GET", "").text
    for title in ("Errors", "Traffic"):
        link = re.search(rf'href="([^"]*)" aria-label="{title}: 1\.', overview)[1]
        listed = gateway.http.get("/" + html.unescape(link), headers=bearer("root")).text
        assert listed.count("console/call?id=") == 1


def test_a_fixed_answer_is_not_told_as_a_broken_stream(start, provider):
    gateway = start(admin_key="root", plugins={"fallback": {"retry_delays": [], "answer": "Try later."}})
    provider.script = lambda turn: turn.send(failure(), 500)
    request_id = gateway.ask().raise_for_status().headers["x-request-id"]
    page = gateway.admin("GET", f"console/call?id={request_id}").text
    assert all(words in page for words in ("got the fixed answer", "had an internal error", "Fixed answer"))
    assert "broke off" not in page.lower()


def test_the_keys_page_shows_money_as_the_others_do_and_no_cost_for_unpriced_calls(start):
    keys = {"flags": {"team": {}, "local": {}}}
    prices = {"m": {"input": 1234.5678, "output": 1234.5678}}
    gateway = start(admin_key="root", currency="EUR", prices=prices, plugins={"keys": keys})
    gateway.use_key(gateway.new_key("team")).ask().raise_for_status()
    gateway.use_key(gateway.new_key("local")).ask(model="llama").raise_for_status()
    for page in ("keys", "usage", "calls"):
        assert set(re.findall(r"[\d.]+ EUR", gateway.admin("GET", f"console/{page}").text)) == {"0.0123 EUR"}
