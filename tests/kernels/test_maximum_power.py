import numpy as np

import pvfast
from pvfast.kernels.solvers import maximum_power
from pvfast.kernels.solvers.diode import single_diode
from pvfast.runtime import batch
from pvfast.simd.blocks import elementwise
from pvfast.simd.compiler import inlined


@inlined
def start(table, five):
    return (maximum_power._start(single_diode(*five)),)


def test_the_start_is_within_the_last_step_for_nearly_all_modules(cec, rng):
    """A worse one would give the same results, but take a quarter longer."""
    parameters = cec[["alpha_sc", "a_ref", "I_L_ref", "I_o_ref", "R_sh_ref", "R_s", "Adjust"]].to_numpy().T
    five = pvfast.calcparams_cec(rng.uniform(20, 1200, len(cec)), rng.uniform(-20, 80, len(cec)), *parameters)
    peak = pvfast.max_power_point(*five)
    error = batch.evaluate(elementwise(start, 5, 1), five)[0] - (peak["v_mp"] + peak["i_mp"] * five[2])
    assert np.mean(abs(error) < maximum_power.LAST_STEP * five[4]) > 0.995
