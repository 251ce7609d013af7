import torch

from sbed.design.safeguards.missed_modes import MissedModes
from sbed.numerics.sampling import generator, normal

RIVALS = MissedModes.of(1e-2, 2, 256)


def own_margin(steps):
    """Each rival's margin this far beyond its nearest failing point."""
    return RIVALS._room(RIVALS.direction * (RIVALS.distance + steps)[:, None]).diagonal()


def test_a_rival_starts_to_fail_at_its_distance():
    assert own_margin(0.0).abs().max() < 1e-9
    assert (own_margin(-0.1) > 0).all()
    assert (own_margin(0.1) < 0).all()


def test_only_an_island_is_safe_again_beyond():
    assert torch.equal(own_margin(10.0) > 0, RIVALS.island)
    assert RIVALS.island.any()


def test_open_rivals_fail_about_as_often_as_asked():
    failing = (RIVALS._room(normal(generator("test"), 40_000, 2)) <= 0).double().mean(0)
    assert 0.5e-2 < failing[~RIVALS.island].median() < 2e-2
