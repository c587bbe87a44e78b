import os
from random import Random

import pytest
from hypothesis import HealthCheck, settings

from relayd.model.geometry import family
from tests import harness
from tests.support import heard, report_network

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=int(os.environ.get("EXAMPLES", 100)),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def daemon(request):
    """Not yet started. Its estimates never go stale unless a test says so."""
    with harness.daemon(tcp=getattr(request, "param", None) == "tcp", started=False, stale_ms=10**8) as made:
        yield made
        assert not made.log.exists() or "Traceback" not in made.log.read_text()


@pytest.fixture
def client(daemon):
    """Connected to a daemon that is scheduling four users."""
    daemon.start()
    with daemon.client() as made:
        report_network(made, family("paper", 4, Random(0)))
        heard(made, lambda schedule: len(schedule.users) == 4 and schedule.optimal)
        yield made
