import pytest

from gateway.proxy.findings import client_address, cookie


@pytest.mark.parametrize(
    ("seen", "site", "like_a_proxy", "outcome"),
    [
        ("public", "public", False, "ok"),
        ("private", "public", False, "problem"),
        ("loopback", "private", False, "problem"),
        ("private", "private", False, "unchecked"),
        ("private", "loopback", False, "unchecked"),
        ("forged", "public", False, "problem"),
        ("forged", "loopback", True, "unchecked"),
    ],
)
def test_a_balancers_address_is_a_problem_only_where_it_can_be_told(
    seen, site, like_a_proxy, outcome
):
    assert client_address(seen, site, like_a_proxy).outcome == outcome


@pytest.mark.parametrize(
    ("line", "origin", "outcome"),
    [
        ("gateway_session=; path=/; domain=.Example.test", "http://a.example.test", "ok"),
        ("gateway_session=; Path=/; Domain=ample.test", "http://a.example.test", "problem"),
        ("gateway_session=; Path=/; Domain=test", "http://example.test", "problem"),
        ("gateway_session=; Path=/; Domain=0.0.1", "http://127.0.0.1", "problem"),
        ("gateway_session=; Path=/app", "http://example.test", "problem"),
        ("__Host-gateway_session=; Path=/; Secure", "https://example.test", "ok"),
        ("__Host-gateway_session=; Path=/", "https://example.test", "problem"),
    ],
)
def test_a_cookie_is_judged_as_a_browser_judges_it(line, origin, outcome):
    assert cookie(["other=1; Secure", line], origin).outcome == outcome
