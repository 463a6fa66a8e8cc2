import asyncio
from contextlib import ExitStack
from datetime import timedelta
from urllib.parse import urlsplit

import pytest

from nullwatch.storage import HistorianSettings
from nullwatch.storage.lease import open_lease
from nullwatch.telemetry import InputError
from tests.end_to_end.proxy import Proxy
from tests.loopback import eventually, free_port
from tests.storage.servers import cluster

TERM = timedelta(milliseconds=600)
TAKEN = "another sidecar holds the lease"


@pytest.fixture
async def compete(request):
    """Opens leases off the loop, which a proxy may need meanwhile."""
    stack = ExitStack()

    async def open_one(url, site=request.node.name, paired=True):
        lease = open_lease(HistorianSettings(url=url), site, paired=paired, term=TERM)
        return await asyncio.to_thread(stack.enter_context, lease)

    yield open_one
    await asyncio.to_thread(stack.close)


async def acting(lease, instead_of=None):
    def acts():
        acts = lease.obstacle is None
        assert not (acts and instead_of and instead_of.obstacle is None), "both act"
        return acts

    await eventually(acts)


def test_second_sidecar_on_a_file_is_refused_but_another_site_is_not(file_settings):
    with open_lease(file_settings, "north"), open_lease(file_settings, "../south") as other:
        assert other.obstacle is None
        with pytest.raises(InputError, match="already watching site 'north'"), ExitStack() as stack:
            stack.enter_context(open_lease(file_settings, "north"))
    with open_lease(file_settings, "north") as lease:
        assert lease.obstacle is None


async def test_without_a_server_a_lone_sidecar_acts_and_one_of_a_pair_does_not(compete):
    url = f"postgresql://tester@127.0.0.1:{free_port()}/postgres"
    assert (await compete(url, paired=False)).obstacle is None
    assert "does not confirm" in (await compete(url)).obstacle


async def test_undeclared_second_sidecar_stands_by_and_another_site_does_not(postgresql, compete):
    url = f"{postgresql}/postgres"
    await acting(await compete(url))
    second = await compete(url, paired=False)
    await eventually(lambda: second.obstacle == TAKEN)
    await acting(await compete(url, site="another"))


async def test_holder_behind_a_cut_cable_stops_before_its_successor_starts(postgresql, compete):
    async with Proxy(urlsplit(postgresql).port) as cable:
        first = await compete(f"postgresql://tester@127.0.0.1:{cable.port}/postgres")
        await acting(first)
        second = await compete(f"{postgresql}/postgres")
        async with cable.suffering("stall"):
            await acting(second, instead_of=first)
        await eventually(lambda: first.obstacle == TAKEN)


async def test_lease_follows_a_promoted_replica_and_is_never_taken_on_a_mere_one(compete):
    with cluster() as primary:
        replica = primary.replica()
        hosts = f"127.0.0.1:{replica.port},127.0.0.1:{primary.port}"
        first = await compete(f"postgresql://tester@{hosts}/postgres")
        on_replica = await compete(f"postgresql://tester@127.0.0.1:{replica.port}/postgres")
        await acting(first)
        assert "does not confirm" in on_replica.obstacle
        primary.stop()
        replica.promote()
        await eventually(lambda: TAKEN in (first.obstacle, on_replica.obstacle))
        winner, loser = (on_replica, first) if first.obstacle == TAKEN else (first, on_replica)
        await acting(winner, instead_of=loser)
