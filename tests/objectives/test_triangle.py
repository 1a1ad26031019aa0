"""The triangular factor of rows that come in blocks."""

import numpy as np
import pytest

from scot._objectives.row_node import triangle_of


@pytest.mark.parametrize("heights", [(3,), (3, 2), (50, 0, 1, 7, 90), (20, 20, 20, 20)])
def test_it_has_the_inner_products_of_all_rows_and_leaves_them_alone(heights):
    rng = np.random.default_rng(0)
    blocks = [np.asfortranarray(rng.normal(size=(height, 37)) * 10.0 ** np.arange(-18, 19)) for height in heights]
    for block in blocks:
        block[:, 5] = 0.0
    rows = np.vstack(blocks)
    triangle, lengths = triangle_of(iter(blocks), 37), np.linalg.norm(rows, axis=0)
    assert triangle.shape == (min(len(rows), 37), 37) and not np.tril(triangle, -1).any()
    assert (np.abs(triangle.T @ triangle - rows.T @ rows) <= 1e-14 * np.outer(lengths, lengths)).all()
    assert (np.vstack(blocks) == rows).all()
