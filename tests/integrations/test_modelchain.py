import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pvlib import location, modelchain, pvsystem

import pvfast


def run(rows, year, **options):
    arrays = [
        pvsystem.Array(
            pvsystem.FixedMount(20 + 10 * k, 180),
            module_parameters=row,
            temperature_model_parameters={"a": -3.47, "b": -0.0594, "deltaT": 3},
            modules_per_string=8 + k,
            strings=2 + k,
        )
        for k, row in enumerate(rows)
    ]
    system = pvsystem.PVSystem(arrays, inverter_parameters={"pdc0": 9000})
    chain = modelchain.ModelChain(
        system, location.Location(36, -80), aoi_model="physical", spectral_model="no_loss", **options
    )
    irradiance = year["irradiance"]
    return chain.run_model(
        year.assign(ghi=irradiance, dni=0.5 * irradiance, dhi=0.6 * irradiance, wind_speed=2.0)
    ).results


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # pvlib's own, at night
@pytest.mark.parametrize("arrays", [1, 2])
@pytest.mark.parametrize("method", ["auto", "cec", "desoto"])
def test_same_year_as_pvlib(method, arrays, cec, year):
    rows = [row for _, row in pvfast.fit_datasheets(cec.iloc[[0, 9000]], method).head(arrays).iterrows()]
    ours, theirs = run(rows, year, dc_model=pvfast.dc_model), run(rows, year)
    for name in ("dc", "diode_params"):
        pairs = [getattr(results, name) for results in (ours, theirs)]
        for mine, other in zip(*pairs, strict=True) if arrays > 1 else [pairs]:
            pd.testing.assert_frame_equal(mine, other, rtol=1e-6, atol=1e-6 * (name == "dc"))
    assert_allclose(ours.ac, theirs.ac, rtol=1e-6)


def test_laws_that_pvlib_lacks(mixed, year):
    results = run([mixed.loc["villalva"], mixed.loc["thin film"]], year.head(48), dc_model=pvfast.dc_model)
    for k, name in enumerate(("villalva", "thin film")):
        expected = pvfast.sweep(
            mixed.loc[name], results.effective_irradiance[k].iloc[12], results.cell_temperature[k].iloc[12]
        )
        assert results.dc[k]["p_mp"].iloc[12] == pytest.approx((8 + k) * (2 + k) * expected["p_mp"].item())


def test_a_failed_fit_is_not_a_year_of_zeros(examples, year):
    row = pvfast.fit_datasheets(examples.assign(i_mp=99.0)).iloc[0]
    with pytest.raises(ValueError, match="no usable model"):
        run([row], year.head(24), dc_model=pvfast.dc_model)
