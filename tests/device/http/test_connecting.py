"""`connect` checks its arguments without HTTP or TLS, and must agree with the libraries."""

import itertools

import pytest

import hushcount as hc
from hushcount.device.http.transport import call, connect, is_exposed, parse_url

SCHEMES = "http", "https", "HTTP", " https", "ftp"
HOSTS = (
    "a.example A.Example localhost 127.0.0.1 127.0.0.01 127.0.0.256 127.1 10.0.0.1 1.2.3.4.5 "
    "127.0.0.1.example . a..b a_b xn--a xn--bcher-kva.example bücher.example ſ.example [::1] u@a"
)
PORTS = "", ":", ":0", ":80", ":443", ":0080", ":8443", ":65536"
PATHS = "", "/", "/A/b.c/", "/a/../b", "/./a", "//a", "/a b", "/a?b", "/a#b", "/a\n"


def test_a_url_is_read_as_httpx_reads_it():
    """An install's token is stored under this spelling."""
    for scheme, host, port, path in itertools.product(SCHEMES, HOSTS.split(), PORTS, PATHS):
        url = f"{scheme}://{host}{port}{path}"
        try:
            parsed = parse_url(url)
        except hc.ParameterError:
            with pytest.raises(hc.ParameterError, match="URL"):
                connect(url, allow_plain_http=True)
            continue
        assert connect(url, allow_plain_http=is_exposed(parsed)).url == str(parsed)
        if is_exposed(parsed):
            with pytest.raises(hc.ParameterError, match="plain HTTP"):
                connect(url)


@pytest.mark.parametrize("text", [None, "", "words", "-----BEGIN CERTIFICATE-----\nMIIB\n"])
def test_a_file_without_certificates_is_refused_at_once(tmp_path, text):
    if text is not None:
        (tmp_path / "ca").write_text(text)
    with pytest.raises(hc.FileError, match="cannot read the certificates"):
        connect("https://127.0.0.1:1", tmp_path / "ca")


def test_a_damaged_certificate_lets_nothing_be_sent(tmp_path):
    (tmp_path / "ca").write_text("-----BEGIN CERTIFICATE-----\nMIIB\n-----END CERTIFICATE-----\n")
    link = connect("https://127.0.0.1:1", tmp_path / "ca")
    answer = call(link, "GET", "/")
    assert (answer.problem, answer.connected) == ("tls", False)
    with pytest.raises(hc.FileError, match="cannot read the certificates"):
        link.prepare()
