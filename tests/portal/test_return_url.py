from urllib.parse import urljoin, urlsplit

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.policy.places import Place, Places
from gateway.portal.return_url import return_url

HERE = Place("https://app.test", "app.test", trusted_origins=frozenset({"https://spa.test"}))
PLACES = Places([HERE, Place("https://wiki.test:8443", "wiki.test")], Place("", ""))


@pytest.mark.parametrize(
    "url",
    [
        "/",
        "/a?x=1&y=%26z#top",
        "/a//b?u=https://other.test",
        "https://app.test",
        "https://wiki.test:8443/a?b",
        "https://spa.test/#/home",
    ],
)
def test_a_url_of_ours_is_kept_as_it_is(url):
    assert return_url(url, HERE, PLACES) == url


@pytest.mark.parametrize(
    "url",
    [
        "//other.test",
        "/\\other.test",
        "/\t/other.test",
        "/a\r\nSet-Cookie: a=b",
        "/a\n",
        " //other.test",
        "other.test",
        "https:other.test",
        "https://other.test/",
        "https://app.test.other.test/",
        "https://app.test@other.test/",
        "https://app.test\\@other.test/",
        "https://wiki.test/",
        "http://app.test/",
        "javascript:alert(1)",
    ],
)
def test_any_other_is_ignored(url):
    assert return_url(url, HERE, PLACES) == ""


PIECES = ["/", "\\", "\t", ".", "@", ":", "?", "#", "https:", "https://app.test", "other.test"]


@given(st.lists(st.sampled_from(PIECES), max_size=6).map("".join))
def test_no_spelling_leads_off_the_site(url):
    as_a_browser_reads_it = return_url(url, HERE, PLACES).replace("\\", "/").replace("\t", "")
    assert urlsplit(urljoin("https://app.test/a", as_a_browser_reads_it)).netloc == "app.test"
