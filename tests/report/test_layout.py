import itertools

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist

from tnep_pp.report.layout import lay_out


def layout(size, edges, **columns):
    buses = pd.DataFrame({"x": 0.0, "y": 0.0, **columns}, range(size))
    return lay_out(buses, *np.array(edges, int).reshape(-1, 2).T)


def test_a_map_keeps_distances_on_the_ground():
    # At 60 degrees north, two degrees of longitude are as long as one of latitude: 111.2 km.
    drawn = layout(3, [(0, 1), (0, 2)], x=[10, 12, 10], y=[59.667, 59.667, 60.667])
    east, north = (drawn.buses[1:] - drawn.buses[0]) * drawn.km_per_unit
    assert east == pytest.approx([111.2, 0], abs=0.1)
    assert north == pytest.approx([0, 111.2], abs=0.1)


def test_schematic_coordinates_win_and_give_no_scale():
    drawn = layout(3, [(0, 1)], x=[5, 6, 7], y=[1, 2, 3], plot_x=[0, 4, 4], plot_y=[0, 0, 2])
    assert drawn.buses.tolist() == [[0, 0], [1, 0], [1, 0.5]]
    assert drawn.km_per_unit is None


def test_a_bus_without_coordinates_goes_between_its_neighbours():
    drawn = layout(4, [(0, 1), (1, 2)], x=[-100, 0, -98, 0], y=[30, 0, 32, 0])
    assert drawn.buses[1] == pytest.approx(drawn.buses[[0, 2]].mean(axis=0))
    assert drawn.buses[3, 0] > drawn.buses[:3, 0].max()


@pytest.mark.parametrize("seed", range(8))
def test_random_grids_get_one_layout_that_hides_no_bus_or_circuit(seed):
    rng = np.random.default_rng(seed)
    size = int(rng.integers(2, 40))
    edges = [tuple(rng.choice(size, 2, replace=False)) for _ in range(size)]
    edges += [edges[0], edges[0][::-1], edges[1][::-1]]
    drawn = layout(size, edges)
    assert np.array_equal(drawn.curves, layout(size, edges).curves)
    assert pdist(drawn.buses).min() > 0.005
    middles = drawn.along(np.arange(len(edges)), 0.5)
    for a, b in itertools.combinations(range(len(edges)), 2):
        if set(edges[a]) == set(edges[b]):
            assert np.hypot(*(middles[a] - middles[b])) > 0.003
    corner, extent = drawn.frame()
    assert (middles > corner).all() and (middles < corner + extent).all()


def test_buses_on_one_site_stay_apart():
    drawn = layout(4, [(0, 2), (1, 3), (0, 1)], x=[1, 1, 2, 2], y=[40, 40, 41, 41])
    assert pdist(drawn.buses).min() > 0.005
    assert pdist(drawn.along(np.arange(3), 0.5)).min() > 0.005


def test_a_lattice_of_2000_buses_unfolds():
    graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(40, 50))
    drawn = layout(2000, list(graph.edges))
    nearest = KDTree(drawn.buses).query(drawn.buses, 2)[1][:, 1]
    assert np.mean([graph.has_edge(*pair) for pair in enumerate(nearest)]) > 0.95


@pytest.mark.parametrize("size", [1, 5])
def test_buses_without_branches(size):
    drawn = layout(size, [])
    assert np.isfinite(drawn.buses).all()
    assert len(np.unique(drawn.buses, axis=0)) == size
