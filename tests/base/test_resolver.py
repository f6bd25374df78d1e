import uuid
from contextlib import closing

from rtdeconv.base.lsl import open_outlet
from rtdeconv.base.resolver import Resolver
from tests.support import wait_for


def test_an_outlet_is_found_and_forgotten():
    name = uuid.uuid4().hex
    with closing(Resolver(forget_after=1.0)) as resolver:
        outlet = open_outlet(name, "Other", ["a"])
        wait_for(lambda: name in [info.name() for info in resolver.results()], "the outlet")
        del outlet
        wait_for(lambda: name not in [info.name() for info in resolver.results()], "forgetting")
