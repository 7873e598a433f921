"""Replicas of a shuffler in this process, and what their database holds."""

import asyncio

import httpx
from deployments import problem, report_of, reports_of

import hushcount as hc

A, B = "shuffler", "shuffler-2"


def pair(make_cluster, url, shuffler=None, **settings):
    """Two replicas and the other roles, all started. `shuffler` has settings for both."""
    cluster = make_cluster(database=url, **settings)
    cluster.configure(A, **shuffler or {})
    cluster.start(A)  # It may make a secret, which the other needs.
    cluster.add_replica()
    return cluster.start(*cluster.names[1:])


def outcome(response):
    return "ok" if response.is_success else problem(response)


def upload(cluster, to, client, task=None, report=None):
    task = task or cluster.task
    report = report or (hc.Client(task).report({}) if task.kind == "survey" else report_of(task))
    return outcome(cluster.post(task, client, report, to=to))


def at_once(cluster, uploads):
    """The responses to uploads that are in hand together. Each is a replica, client and report."""

    async def one(to, client, report):
        url = f"{cluster.url(to)}/v1/tasks/{cluster.task.id}/reports"
        headers = {"Authorization": f"Bearer {cluster.token(client)}"}
        request = httpx.Request("POST", url, headers=headers, content=report)
        response = await httpx.ASGITransport(cluster.apps[to]).handle_async_request(request)
        await response.aread()
        return response

    async def every():
        return await asyncio.gather(*(one(*each) for each in uploads))

    return cluster._loop.run_until_complete(every())


def sealed(cluster, count):
    return reports_of(cluster.task, ["x"] * count)


def counted(cluster):
    return cluster.counted()


def leftovers(store):
    """The tables that still have rows, of those that a delivered batch leaves empty."""
    tables = "waiting", "reports", "quotas", "turns", "outbox", "files", "parts", "oprf_secrets"
    tables += "spilled", "parcels"
    return [table for table in tables if store.value(f"SELECT count(*) FROM {table}")]
