import torch

from sbed.numerics.linalg import median_along


def test_the_median_of_copies_is_the_original():
    values = torch.arange(15.0).view(5, 3).flip(0)
    assert torch.equal(median_along(values.expand(7, -1, -1), 0), values)
