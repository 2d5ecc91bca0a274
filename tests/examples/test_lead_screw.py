import numpy as np
import pytest

from crashworthy_examples.lead_screw.model import simulate


def test_a_soft_contact_sets_the_first_frequency():
    result = simulate(*np.array([[1.3e-3, 100, -1e-3, 2, 4, -7, 0.25, 3e-4, 50, 4, 25]]).T)
    assert result["frequency"][0] == pytest.approx(np.sqrt(1e4 / 4) / (2 * np.pi), rel=0.03)


def test_the_screw_excites_itself_when_falling_friction_outweighs_its_damping():
    # The friction's slope times the force and the radius takes away 4.47e-4 * 250 * 9e-3 = 1e-3 N m s.
    designs = [[9e-3, 100, -1e-3, 5, 5, -5, 1, damping, 250, 5, 25] for damping in (5e-4, 2e-3)]
    unstable, stable = simulate(*np.array(designs).T)["position_error"]
    assert stable < 1e-6 < 1e-4 < unstable
