"""What the methods `auto` and `extended` expect of a module away from STC, and how far they meet it."""

import numpy as np

from pvfast.fitting.datasheets.validation import Sheets
from pvfast.fitting.report import APPROXIMATE, OK, SUSPECT, Report
from pvfast.kernels.constants import DARK_SHUNT_RATIO, HOT_TEMP, SHUNT_DECAY, STC_TEMP, STC_THERMAL_VOLTAGE
from pvfast.kernels.datasheets import low_irradiance, temperature
from pvfast.runtime import batch
from pvfast.simd.aliases import Floats

GRAIN = 512
TYPICAL_EFFICIENCY_200 = 0.97  # PVsyst's default, too.

_CRYSTALLINE, _THIN_FILM = 1.15, 1.4  # The usual a over De Soto's, which is too low in measured modules.
_GOOD_THIN_FILM = 0.95
_SQUEEZED = 0.75  # Of De Soto's a: any lower, and the model predicts low light badly.
_METAL = 0.0035  # 1/K, the R_s_slope of copper and silver.
_GAIN = 1.02
_NOTICED, _MISSED = 0.01, 0.03  # Of Pmp at 60 °C.


def _typical_efficiency_200(sheets: Sheets) -> Floats:
    """Return the efficiency at 200 W/m² over that at STC; NaN for a leaky thin film, whose shunt decides.

    The higher a silicon cell's Voc, the less it loses. In older cells a low fill factor shows series
    resistance, which costs less in low light.
    """
    volts = sheets.v_oc / sheets.cells_in_series
    fill = sheets.i_mp * sheets.v_mp / (sheets.i_sc * sheets.v_oc)
    loss = 0.0052 / (np.maximum(volts, 0.61) - 0.55) - 0.011
    loss += (
        1.3 * np.clip((0.68 - volts) / 0.07, 0, 1) * np.clip(fill - 0.745 - 0.4 * (volts - 0.61), -0.05, 0.02)
    )
    usual = np.where((volts > 0.55) & (volts < 0.8), 1 - loss, TYPICAL_EFFICIENCY_200)
    return np.select([sheets.typical.crystalline, fill > 0.7], [usual, _GOOD_THIN_FILM], np.nan)


def fit(method: str, sheets: Sheets, ideality: Floats, report: Report) -> dict[str, Floats]:
    """Return the parameters, in PVsyst's law for `auto`."""
    NsVth, sheet = sheets.cells_in_series * STC_THERMAL_VOLTAGE, sheets.operands(report)
    stated, crystalline = ~np.isnan(sheets.efficiency_200), sheets.typical.crystalline
    usual = (
        np.where(crystalline, _CRYSTALLINE, _THIN_FILM),
        np.where(np.isnan(ideality), sheets.typical.dark_ratio, DARK_SHUNT_RATIO),
    )
    target = np.where(stated, sheets.efficiency_200, _typical_efficiency_200(sheets))
    out = batch.evaluate(low_irradiance.FIT, [*sheet, ideality * NsVth, *usual, target, stated], grain=GRAIN)
    (
        nNsVth,
        photocurrent,
        saturation_current,
        resistance_series,
        resistance_shunt,
        met,
        ratio,
        room,
        gap,
        slope,
    ) = out
    n, no_gamma = nNsVth / NsVth, np.isnan(sheets.gamma_pmp)
    report.note(
        (met == 0) & (ideality > n), APPROXIMATE, "the ideality given has no physical fit, so it is lowered"
    )
    reason = (
        "the fill factor is high for this beta_voc, so low light may be predicted badly; check i_mp and v_mp"
    )
    report.note(room < _SQUEEZED, SUSPECT, reason)
    columns = {
        "I_L_ref": photocurrent,
        "I_o_ref": saturation_current,
        "R_s": resistance_series,
        "R_sh_ref": resistance_shunt,
        "R_sh_0": ratio * resistance_shunt,
    }
    if method == "extended":
        gap, slope, R_s_slope = batch.evaluate(temperature.FIT, [*sheet, *out[:5]], grain=GRAIN)
        columns |= {
            "R_s_slope": np.where(no_gamma, _METAL * crystalline, np.nan_to_num(R_s_slope)),
            "R_sh_slope": 0 * n,
        }
    assumed = "R_s_slope is typical of the technology" if method == "extended" else "mu_gamma is 0"
    report.note(no_gamma, OK, f"gamma_pmp is not given, so {assumed}")
    return columns | {
        "gamma_ref": n,
        "mu_gamma": slope * n,
        "R_sh_exp": np.full(len(n), SHUNT_DECAY),
        "EgRef": gap * n,
        "ideality": n,
    }


@np.errstate(all="ignore")
def check(method: str, hot: Floats, efficiency: Floats, sheets: Sheets, report: Report) -> None:
    """Say what the models miss, from their Pmp when hot and their efficiency in low light."""
    line = sheets.i_mp * sheets.v_mp * (1 + sheets.gamma_pmp / 100 * (HOT_TEMP - STC_TEMP))
    miss = hot / line - 1
    miss[sheets.odd_coefficients] = np.nan  # Those are the cause, and have been named.
    tenths, advice = (
        np.rint(1000 * miss),
        "method extended meets it" if method == "auto" else "check it and beta_voc",
    )

    def off_line(k: int) -> str:
        return f"Pmp at {HOT_TEMP:g} °C is {tenths[k] / 10:+.1f}% off the line of gamma_pmp; {advice}"

    noticed, missed = (_NOTICED, _MISSED) if method == "auto" else (0.002, 0.002)
    report.note((abs(miss) > noticed) & (abs(miss) <= missed), OK, off_line, tenths)
    report.note(abs(miss) > missed, APPROXIMATE, off_line, tenths)
    report.note(
        abs(efficiency - sheets.efficiency_200) > 1e-3,
        APPROXIMATE,
        lambda k: f"no physical model meets efficiency_200; this one has {efficiency[k]:.3f}",
    )
    reason = "the model gains over 2% of efficiency at 200 W/m², which few modules do; check i_mp and v_mp"
    report.note(efficiency > _GAIN, SUSPECT, reason)
