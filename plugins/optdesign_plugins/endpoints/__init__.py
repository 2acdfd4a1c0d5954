"""The endpoints that ship as plugins."""

from optdesign import Endpoint, hookimpl
from optdesign_plugins.endpoints import crossover, ordinal, ratio, repeated


@hookimpl
def optdesign_endpoints() -> list[Endpoint]:
    return [ordinal.endpoint, ratio.endpoint, *crossover.endpoints, *repeated.endpoints]
