import httpx
import pytest

from hushcount.services.analyzer.dashboard import sessions


def sign_in(cluster, path="/sign-in", token=None):
    token = token or cluster.secret("analyzer/read.token")
    cluster.http.cookies.clear()
    answer = cluster.request("analyzer", "POST", path, data={"token": token})
    cluster.http.cookies.clear()
    return answer


def cookie_of(answer):
    return {"Cookie": answer.headers["set-cookie"].partition(";")[0]}


def admits(cluster, cookie):
    return cluster.request("analyzer", "GET", "/metrics.csv", headers=cookie).status_code == 200


def test_signing_out_ends_that_session_for_good_and_no_other(cluster):
    mine, yours = (cookie_of(sign_in(cluster)) for _ in range(2))
    assert admits(cluster, mine)
    cluster.request("analyzer", "POST", "/sign-out", headers=mine)
    for _ in range(2):
        assert (admits(cluster, mine), admits(cluster, yours)) == (False, True)
        cluster.start("analyzer")
    assert yours["Cookie"].partition("=")[2] not in cluster["analyzer"].recall("sessions")


def test_signing_in_again_ends_the_session_that_it_replaces(cluster):
    old, token = cookie_of(sign_in(cluster)), cluster.secret("analyzer/read.token")
    new = cluster.request("analyzer", "POST", "/", headers=old, data={"token": token})
    assert (admits(cluster, old), admits(cluster, cookie_of(new))) == (False, True)


def test_a_session_expires(cluster):
    cookie = cookie_of(sign_in(cluster))
    cluster.now += 12 * 3600 - 1
    assert admits(cluster, cookie)
    cluster.now += 1
    assert not admits(cluster, cookie)


def test_a_new_token_ends_every_session(cluster):
    cookie = cookie_of(sign_in(cluster))
    (cluster.folder / "analyzer/read.token").write_text("n" * 43)
    assert not admits(cluster.start("analyzer"), cookie)


def test_the_oldest_session_makes_room(cluster, monkeypatch):
    monkeypatch.setattr(sessions, "MAX_SESSIONS", 3)
    cookies = [cookie_of(sign_in(cluster)) for _ in range(5)]
    assert [admits(cluster, cookie) for cookie in cookies] == [False, False, True, True, True]


def test_signing_in_leads_to_the_address_that_was_asked_for_and_nowhere_else(cluster):
    home = httpx.URL(cluster.url("analyzer"))
    for path in "/", "/trend.csv":
        for query in {}, {"item": "", "window": "7"}, {"next": "//a.invalid/", "item": "é&#\r\n"}:
            asked = home.copy_with(path=path, params=query or None)
            target = asked.raw_path.decode()
            assert sign_in(cluster, target, "wrong").status_code == 401
            assert asked.join(sign_in(cluster, target).headers["location"]) == asked


@pytest.mark.parametrize("file", ["metrics", "privacy", "top", "watched", "trend", "discovered"])
def test_no_download_is_open_to_a_stranger(cluster, file):
    cookie = {"Cookie": cookie_of(sign_in(cluster))["Cookie"].partition("=")[0] + "=guess"}
    assert cluster.request("analyzer", "GET", f"/{file}.csv", headers=cookie).status_code == 401
