import pytest

from tests.stim.virtual_card import VirtualCard, missing_program


@pytest.fixture
def virtual_card():
    if program := missing_program():
        pytest.skip(f"{program} is not installed")
    with VirtualCard() as card:
        yield card
