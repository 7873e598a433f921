"""The shuffler, the selector and the analyzer as durable HTTP services.

`roles` opens a role from its folder, with the settings of `config`. The three roles stand on
`http`, which is the server and its limits, on `core`, whose inbox and outbox make delivery
exactly-once, and on `stores`, which has the databases and their migrations.
"""

ROLES = ("shuffler", "selector", "analyzer")
