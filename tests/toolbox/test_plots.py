import io

import numpy as np
import pytest
from matplotlib.figure import Figure

from oracles import dense, pauli_sum_of
from pp_core import Circuit, builders, plots, symmetries, trajectory
from pp_core.gates import AmplitudeDamping, PauliRotation

OP = pauli_sum_of({"XII": 0.6, "IZY": 0.8})


@pytest.fixture
def ax():
    return Figure().subplots()


def test_spreading_shows_the_density_after_each_step(ax):
    step = Circuit(3, [PauliRotation("ZZ", [0, 1], 0.3)])
    plots.spreading(trajectory(step, pauli_sum_of({"XII": 1.0}), 4), dt=0.5, ax=ax)
    expected = [[1, np.sin(0.3 * k) ** 2, 0] for k in range(1, 5)]
    np.testing.assert_allclose(ax.images[0].get_array(), expected)
    assert ax.get_ylim() == (0.25, 2.25)


def test_histograms_show_the_distributions_and_labels_stay_text(ax):
    plots.weight_histogram(OP, label=r"$\nonsense$", ax=ax)
    assert [bar.get_height() for bar in ax.patches] == pytest.approx([0, 0.36, 0.64])
    plots.coefficient_histogram(OP, bins=3, ax=ax)
    assert ax.patches[-1].get_data().values.tolist() == [1, 0, 1]
    ax.figure.savefig(io.BytesIO(), dpi=20)


def test_the_leaves_of_a_tree_add_up_to_the_operator(ax):
    circuit = builders.transverse_ising(3, dt=0.3) + Circuit(3, [AmplitudeDamping(1, 0.2)])
    plots.branching_tree(circuit, OP, ax=ax)
    positions = [text.get_position() for text in ax.texts]
    assert len(set(positions)) == len(positions)
    leaves = {}
    for text in ax.texts:
        if text.get_position()[0] == max(positions)[0]:
            *factors, coeff = text.get_text().split()
            letters = {factor[1:]: factor[0] for factor in factors}
            label = "".join(letters.get(qubit, "I") for qubit in "012")
            leaves[label] = leaves.get(label, 0) + float(coeff)
    assert leaves == pytest.approx(dense.propagate(circuit, OP), abs=2e-3)


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda: plots.branching_tree(builders.tilted_ising(3, 50, dt=0.1), OP), "too large"),
        (lambda: plots.spreading([]), "one or more"),
        (lambda: plots.spreading([symmetries.merge(OP, symmetries.ring(3))]), "symmetry"),
    ],
)
def test_what_cannot_be_drawn_is_refused(draw, message):
    with pytest.raises(ValueError, match=message):
        draw()
