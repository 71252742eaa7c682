"""The methods `extended` and `auto`: what they expect of a module away from STC, and how far they meet it."""

import itertools

import numpy as np

from pvfast.fitting.datasheets.validation import Sheets
from pvfast.fitting.report import APPROXIMATE, OK, SUSPECT, Report
from pvfast.fitting.results import OfOneLaw, key_points_at
from pvfast.kernels.constants import (
    DARK_SHUNT_RATIO,
    HOT_TEMP,
    LOW_IRRADIANCE,
    SHUNT_DECAY,
    STC_IRRADIANCE,
    STC_TEMP,
    STC_THERMAL_VOLTAGE,
)
from pvfast.kernels.datasheets import extended_fit, pvsyst_fit
from pvfast.runtime import batch
from pvfast.simd.aliases import Floats

GRAIN = 512

# The efficiency at 200 W/m² over that at STC, where none is stated. For crystalline cells it is this, which
# is near the mean of 829 laboratory tests in the CEC's list, at their mean Vmp/Voc.
TYPICAL_EFFICIENCY_200, _TYPICAL_VOLTAGE_RATIO = 0.967, 0.82
# A lower Vmp/Voc shows series resistance, which costs less at low irradiance. The slope in those tests is
# -0.5, and in makers' claims for recent modules about 0.
_EFFICIENCY_PER_VOLTAGE_RATIO, _VOLTAGE_RATIOS = -0.25, (0.74, 0.88)
# Cells of low Voc, as made before about 2012, lose more in NREL's mPERT set.
_CELL_VOLTS, _OLD_CELL_LOSS = (0.61, 0.65), 0.017
# A thin film has at most the efficiency of recent CdTe modules. In CdTe and CIGS, any further loss follows
# from the shunt resistance. In the others it follows from the fill factor, as in mPERT's CdTe and a-Si
# modules.
_THIN_FILM_CEILING, _GOOD_FILL_FACTOR, _EFFICIENCY_PER_FILL_FACTOR = 0.95, 0.72, 0.5

# Measured silicon modules have about this ideality at STC, and a Voc that falls with irradiance as for the
# second.
_IDEALITY, _VOC_IDEALITY = 1.05, 1.1
_PLAUSIBLE_CELL_VOLTS = (0.55, 0.8)  # Outside this range, the cell count is not trusted to give nNsVth.
# nNsVth over the value that β implies in De Soto's law, which is too low in the mPERT modules.
_THIN_FILM_OVER_BETA = 1.2
_PVSYST_CRYSTALLINE, _PVSYST_THIN_FILM = 1.15, 1.4
# A thin film that misses γ's line at 60 °C is fitted again with the kernel's relief, which is full at this
# miss.
_FULL_RELIEF, _ROUNDING = 0.02, 1e-6
_METAL = 0.0035  # 1/K: the temperature coefficient of resistance of copper and silver.

# A row is suspect if its fill factor limits the ideality to under this share of the usual one. PVsyst's law
# predicts low irradiance badly from the first. The second flags the highest 1% of the CEC library.
_PVSYST_ROOM, _EXTENDED_ROOM = 0.75, 0.5
_GAIN = 1.02  # About 4% of those laboratory tests have a higher efficiency at 200 W/m².
_EFFICIENCY_TOLERANCE = 1e-3  # Datasheets give three digits.
# Misses of γ's line at 60 °C: what `extended` calls approximate, and what `auto` mentions and calls so.
_EXTENDED_MISS, _NOTICED, _MISSED = 0.002, 0.01, 0.03
# Two pairs of conditions that show the slope of the power at -30 °C, and one to compare with γ's line.
_COLD = [*itertools.product((STC_IRRADIANCE, LOW_IRRADIANCE), (-30.0, -29.9)), (STC_IRRADIANCE, -20.0)]
_COLD_DEFICIT = 0.05  # Of γ's line at -20 °C. A model with constant resistances is about 1% under it.


def typical_efficiency_200(sheets: Sheets) -> Floats:
    """Estimate the efficiency at 200 W/m² over that at STC. For CdTe and CIGS it is an upper limit."""
    ratio = np.clip(sheets.v_mp / sheets.v_oc, *_VOLTAGE_RATIOS) - _TYPICAL_VOLTAGE_RATIO
    old_cells = np.interp(sheets.v_oc / sheets.cells_in_series, _CELL_VOLTS, (_OLD_CELL_LOSS, 0.0))
    crystalline = TYPICAL_EFFICIENCY_200 + _EFFICIENCY_PER_VOLTAGE_RATIO * ratio - old_cells
    shortfall = np.maximum(_GOOD_FILL_FACTOR - sheets.i_mp * sheets.v_mp / (sheets.i_sc * sheets.v_oc), 0.0)
    thin_film = _THIN_FILM_CEILING - _EFFICIENCY_PER_FILL_FACTOR * shortfall * ~sheets.typical.true_shunt
    return np.where(sheets.typical.crystalline, crystalline, thin_film)


def with_gamma(method: str, sheets: Sheets, report: Report) -> Sheets:
    """Give a thin film without γ its technology's. Crystalline cells do better without one."""
    absent, crystalline = np.isnan(sheets.gamma_pmp), sheets.typical.crystalline
    if not absent.any():
        return sheets
    assumed = "R_s_slope is that of a metal" if method == "extended" else "mu_gamma is 0"
    report.note(absent & crystalline, OK, f"gamma_pmp is not given, so {assumed}")
    report.note(
        absent & ~crystalline, OK, "gamma_pmp is not given, so a typical value for the technology is used"
    )
    return sheets._replace(gamma_pmp=np.where(absent & ~crystalline, sheets.typical.gamma, sheets.gamma_pmp))


def common_columns(fit: extended_fit.Extended | pvsyst_fit.Pvsyst, sheets: Sheets) -> dict[str, Floats]:
    """Return the parameters that both laws have, but for ``mu_gamma``."""
    ideality = fit.nNsVth / (sheets.cells_in_series * STC_THERMAL_VOLTAGE)
    return {
        **{name: getattr(fit, name) for name in ("I_L_ref", "I_o_ref", "R_s", "R_sh_ref")},
        "R_sh_0": fit.dark_ratio * fit.R_sh_ref,
        "R_sh_exp": np.full(len(ideality), SHUNT_DECAY),
        "gamma_ref": ideality,
        "EgRef": fit.gap * ideality,
        "ideality": ideality,
    }


def pvsyst_model(sheets: Sheets, ideality: Floats, report: Report, floor: float = 0.0) -> pvsyst_fit.Pvsyst:
    """Fit PVsyst's law. The ideality is the one given, or else at least `floor` where that is physical."""
    stated, crystalline = ~np.isnan(sheets.efficiency_200), sheets.typical.crystalline
    NsVth = sheets.cells_in_series * STC_THERMAL_VOLTAGE
    targets = pvsyst_fit.Targets(
        nNsVth=ideality * NsVth,
        over_beta=np.where(crystalline, _PVSYST_CRYSTALLINE, _PVSYST_THIN_FILM),
        floor=floor * NsVth,
        dark_ratio=np.where(np.isnan(ideality), sheets.typical.dark_ratio, DARK_SHUNT_RATIO),
        efficiency_200=np.where(stated, sheets.efficiency_200, typical_efficiency_200(sheets)),
        stated=stated * 1.0,
        only_ceiling=sheets.typical.true_shunt * 1.0,
    )
    return pvsyst_fit.Pvsyst(
        *batch.evaluate(pvsyst_fit.FIT, [*sheets.operands(report), *targets], grain=GRAIN)
    )


def _extended_model(sheets: Sheets, ideality: Floats, report: Report) -> extended_fit.Extended:
    stated, crystalline, given = ~np.isnan(sheets.efficiency_200), sheets.typical.crystalline, ideality > 0
    cells = sheets.v_oc / np.clip(sheets.v_oc / sheets.cells_in_series, *_PLAUSIBLE_CELL_VOLTS)
    typical = np.where(crystalline, _IDEALITY * cells, np.nan)
    targets = extended_fit.Targets(
        nNsVth=np.where(given, ideality * sheets.cells_in_series, typical) * STC_THERMAL_VOLTAGE,
        over_beta=_THIN_FILM_OVER_BETA,
        voc_slope=np.where(given, np.nan, np.where(crystalline, _VOC_IDEALITY / _IDEALITY, 1.0)),
        dark_ratio=sheets.typical.dark_ratio,
        true_shunt=sheets.typical.true_shunt * 1.0,
        efficiency_200=np.where(stated, sheets.efficiency_200, typical_efficiency_200(sheets)),
        only_ceiling=(sheets.typical.true_shunt & ~stated) * 1.0,
        relief=0.0,
    )
    sheet = sheets.operands(report)
    out = batch.evaluate(extended_fit.FIT, [*sheet, *targets], grain=GRAIN)
    relief = np.minimum(abs(extended_fit.Extended(*out).gamma_miss) / _FULL_RELIEF, 1.0)
    if len(unmet := np.flatnonzero((relief > _ROUNDING) & ~given & ~crystalline)):
        operands = [x[unmet] if np.ndim(x) else x for x in (*sheet, *targets._replace(relief=relief))]
        out[:, unmet] = batch.evaluate(extended_fit.FIT, operands, grain=GRAIN)
    return extended_fit.Extended(*out)


def fit(method: str, sheets: Sheets, ideality: Floats, report: Report) -> dict[str, Floats]:
    """Return the parameters: in the extended law, or for `auto` in PVsyst's."""
    if method == "auto":
        model = pvsyst_model(sheets, ideality, report)
        columns, cramped = common_columns(model, sheets), model.room < _PVSYST_ROOM
        columns["mu_gamma"] = model.ideality_slope * columns["gamma_ref"]
        advice = "so this law predicts low irradiance badly; check i_mp and v_mp, or use method extended"
    else:
        full = _extended_model(sheets, ideality, report)
        columns, cramped = common_columns(full, sheets), (full.room < _EXTENDED_ROOM) & ~(ideality > 0)
        slope = np.where(np.isnan(sheets.gamma_pmp), _METAL, full.R_s_slope)
        columns |= {
            "R_s_slope": slope,
            "R_sh_slope": np.nan_to_num(full.R_sh_slope),
            "mu_gamma": np.zeros(len(slope)),
        }
        columns |= {"I_L_exp": full.I_L_exp, "I_o_exp": full.I_o_exp}
        advice = "which few cells have; check i_mp and v_mp"
    lowered = ideality > (1 + 1e-9) * columns["ideality"]
    report.note(lowered, APPROXIMATE, "no physical model has the ideality given, so it is lowered")
    tenths = np.ceil(10 * columns["ideality"])
    report.note(
        cramped,
        SUSPECT,
        lambda k: f"the fill factor needs an ideality under {tenths[k] / 10:g}, {advice}",
        tenths,
    )
    return columns


def _check_cold(models: OfOneLaw, sheets: Sheets, report: Report) -> None:
    """Flag the models whose power falls as it gets colder, or stays far below γ's line."""
    coldest, warmer, low_coldest, low_warmer, frosty = key_points_at(models, _COLD)[-1].T
    line = sheets.i_mp * sheets.v_mp * (1 + sheets.gamma_pmp / 100 * (_COLD[-1][1] - STC_TEMP))
    rising = ((warmer > coldest) | (low_warmer > low_coldest)) & ~(sheets.gamma_pmp >= 0)
    wrong = (rising | (frosty < (1 - _COLD_DEFICIT) * line)) & ~sheets.odd_coefficients
    report.note(
        wrong, APPROXIMATE, "below 0 °C the model's power is too low for gamma_pmp; check it and beta_voc"
    )


@np.errstate(all="ignore")
def check(
    method: str, models: OfOneLaw, hot: Floats, efficiency: Floats, sheets: Sheets, report: Report
) -> None:
    """Report what the models miss, given their Pmp at 60 °C and efficiency at 200 W/m²."""
    miss = hot / (sheets.i_mp * sheets.v_mp * (1 + sheets.gamma_pmp / 100 * (HOT_TEMP - STC_TEMP))) - 1
    miss[sheets.odd_coefficients] = np.nan  # Those are the cause, and have been reported.
    tenths = np.rint(1000 * miss)
    advice = "method extended comes closer" if method == "auto" else "check it and beta_voc"

    def off_line(k: int) -> str:
        return f"Pmp at {HOT_TEMP:g} °C is {tenths[k] / 10:+.1f}% off the line of gamma_pmp; {advice}"

    noticed, missed = (_NOTICED, _MISSED) if method == "auto" else (_EXTENDED_MISS, _EXTENDED_MISS)
    report.note((abs(miss) > noticed) & (abs(miss) <= missed), OK, off_line, tenths)
    report.note(abs(miss) > missed, APPROXIMATE, off_line, tenths)
    report.note(
        abs(efficiency - sheets.efficiency_200) > _EFFICIENCY_TOLERANCE,
        APPROXIMATE,
        lambda k: f"no physical model in this law meets efficiency_200; this one has {efficiency[k]:.3f}",
    )
    advice = "check i_mp and v_mp, or use method extended" if method == "auto" else "check efficiency_200"
    reason = f"the model gains over 2% of efficiency at 200 W/m², which few modules do; {advice}"
    report.note(efficiency > _GAIN, SUSPECT, reason)
    if method == "extended":
        _check_cold(models, sheets, report)
