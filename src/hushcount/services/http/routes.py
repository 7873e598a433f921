"""From a request's method and path to its handler.

Starlette's own router does the same through several layers, which cost more than a report's token.
"""

from collections.abc import Iterable

from starlette.routing import compile_path
from starlette.types import Scope

from hushcount.services.http.endpoints import Endpoint, Handler


class Routes:
    def __init__(self, endpoints: Iterable[Endpoint]) -> None:
        self._routes = [
            (compile_path(path)[0], ("GET", "HEAD") if method == "GET" else (method,), x.handler)
            for x in endpoints
            for method, path in [x.route.split()]
        ]

    def find(self, scope: Scope) -> Handler | None:
        """The first that fits. The path's parameters go into the scope, as text."""
        for pattern, methods, handler in self._routes:
            if scope["method"] in methods and (match := pattern.match(scope["path"])):
                scope["path_params"] = match.groupdict()
                return handler
        return None

    def allowed(self, path: str) -> list[str]:
        fitting = (methods for pattern, methods, _ in self._routes if pattern.match(path))
        return sorted({method for methods in fitting for method in methods})
