"""The same jobs, as they are done with pvlib, SciPy, SAM, PVMismatch and pv-circuit-model."""

import contextlib

import numba
import numpy as np
import pandas as pd
import pvlib
from pvlib import pvsystem
from pvlib.ivtools import sde, sdm
from scipy.optimize import least_squares

from benchmarks.workloads import CEC_LAW
from pvfast.fitting.laws.grid import IDEALITIES
from pvfast.kernels.constants import STC_THERMAL_VOLTAGE

_SAM_CELLS = {"Mono-c-Si": "monoSi", "Multi-c-Si": "multiSi", "CdTe": "cdte", "CIGS": "cigs"}


@numba.njit(parallel=True, fastmath=True, error_model="numpy")
def numba_newton(voltage, photocurrent, I_o, R_s, R_sh, nNsVth):
    """I(V) as a skilled user would write it: Newton's method in a parallel loop."""
    out = np.empty(len(voltage))
    for k in numba.prange(len(voltage)):
        current = photocurrent[k]
        for _ in range(100):
            vd = voltage[k] + current * R_s[k]
            diode = I_o[k] * np.exp(vd / nNsVth[k])
            excess = photocurrent[k] - (diode - I_o[k]) - vd / R_sh[k] - current
            step = excess / (1 + R_s[k] * (diode / nNsVth[k] + 1 / R_sh[k]))
            current += step
            if abs(step) < 1e-8:
                break
        out[k] = current
    return out


def fit_cec_sam(modules):
    """Return each module's parameters in the order of `calcparams_cec`, or NaN where SAM fails."""
    fits = np.full((len(modules), 7), np.nan)
    for k, m in enumerate(modules.itertuples()):
        with contextlib.suppress(RuntimeError):
            photocurrent, saturation, series, shunt, nNsVth, adjust = sdm.fit_cec_sam(
                _SAM_CELLS.get(m.technology, "amorphous"),
                m.v_mp,
                m.i_mp,
                m.v_oc,
                m.i_sc,
                m.alpha_sc,
                m.beta_voc,
                m.gamma_pmp,
                m.cells_in_series,
            )
            fits[k] = m.alpha_sc, nNsVth, photocurrent, saturation, shunt, series, adjust
    return fits


def sweep(modules, irradiance, temp_cell):
    parameters = [modules[name].to_numpy()[:, None, None] for name in CEC_LAW]
    five = pvsystem.calcparams_cec(irradiance[:, None], temp_cell, *parameters)
    return pvsystem.singlediode(*(values.ravel() for values in five), method="newton")


def energy(modules, weather):
    day = weather[weather["irradiance"] > 0]
    irradiance, air = day["irradiance"].to_numpy(), day["temp_air"].to_numpy()
    totals = []
    for _, module in modules.iterrows():
        five = pvsystem.calcparams_cec(
            irradiance, air + (module["noct"] - 20) * irradiance / 800, *module[CEC_LAW]
        )
        totals.append(pvsystem.max_power_point(*five, method="newton")["p_mp"].sum() / 1000)
    return np.array(totals)


def each_curve(fit, curves):
    return np.array(
        [fit(points["v"].to_numpy(), points["i"].to_numpy()) for _, points in curves.groupby("curve")]
    )


def scipy_rmse(v, i):
    def residual(x):
        return pvsystem.i_from_v(v, x[0], np.exp(x[1]), x[2], 1 / x[3], x[4]) - i

    scale = v.max() / i.max()
    start = [i.max(), np.log(i.max()) - 20, 0.05 * scale, 0.02 / scale, v.max() / 20]
    return np.sqrt(
        np.mean(
            least_squares(residual, start, bounds=([0, -80, 0, 1e-9, 0.01], np.inf), x_scale="jac").fun ** 2
        )
    )


def scipy_orthogonal(v, i):
    """Return nNsVth by ODRPACK, which is told the true noise of both axes."""
    from scipy import odr

    def current(x, v):
        return pvsystem.i_from_v(v, x[0], np.exp(x[1]), abs(x[2]), 1 / abs(x[3]), x[4])

    scale = v.max() / i.max()
    start = [i.max(), np.log(i.max()) - 25, 0.05 * scale, 0.01 / scale, v.max() / 25]
    return (
        odr.ODR(odr.RealData(v, i, 0.002 * v.max(), 0.018), odr.Model(current), start, maxit=200)
        .run()
        .beta[4]
    )


def sandia_simple(v, i):
    order = np.argsort(v)
    with contextlib.suppress(RuntimeError):
        return sde.fit_sandia_simple(v[order], i[order])
    return [np.nan] * 5


def pvsyst_sandia(curves):
    groups = [points.sort_values("v") for _, points in curves.groupby("curve")]
    peaks = [points.iloc[(points["v"] * points["i"]).argmax()] for points in groups]
    measured = {
        "v": np.array([points["v"].to_numpy() for points in groups] + [None], object)[:-1],
        "i": np.array([points["i"].to_numpy() for points in groups] + [None], object)[:-1],
        "i_sc": np.array([points["i"].iloc[0] for points in groups]),
        "v_oc": np.array([points["v"].iloc[-1] for points in groups]),
    }
    for name, column in {"ee": "irradiance", "tc": "temp_cell", "i_mp": "i", "v_mp": "v"}.items():
        measured[name] = np.array([peak[column] for peak in peaks])
    return sdm.fit_pvsyst_sandia(measured, {"cells_in_series": 36, "alpha_sc": 0.0054, "beta_voc": -0.0774})


def grid_search(module, points):
    """Return the least RMSE over the grid, starting each ideality from the last."""
    v, i, suns = (points["v"].to_numpy(), points["i"].to_numpy(), points["irradiance"].to_numpy() / 1000)
    i_sc, v_oc, cells = module[["i_sc", "v_oc", "cells_in_series"]]

    def residual(x, nNsVth):
        photocurrent, saturation = i_sc * (1 + x[0] / x[1]) * suns, i_sc / np.expm1(v_oc / nNsVth)
        return pvsystem.i_from_v(v, photocurrent, saturation, *x, nNsVth) - i

    x, errors = [0.005 * cells, 10 * cells], []
    for nNsVth in IDEALITIES * cells * STC_THERMAL_VOLTAGE:
        fit = least_squares(
            residual, x, bounds=([1e-9, cells], [0.05 * cells, 30 * cells]), x_scale="jac", args=(nNsVth,)
        )
        x = fit.x
        errors.append(np.sqrt(np.mean(fit.fun**2)))
    return min(errors)


def iec_61853(rows):
    """Return a function from irradiance and temperature to Pmp, by pvlib's fit of a matrix."""
    columns = [rows[name].to_numpy() for name in ("irradiance", "temp_cell", "i_sc", "v_oc", "i_mp", "v_mp")]
    fit = sdm.fit_pvsyst_iec61853_sandia_2025(*columns, int(rows["cells_in_series"].iloc[0]))
    return lambda irradiance, temp_cell: pvlib.pvsystem.singlediode(
        *pvsystem.calcparams_pvsyst(irradiance, temp_cell, **fit)
    )["p_mp"]


def adr(rows):
    """Return the same, by pvlib's ADR model of the efficiency."""
    irradiance, temp_cell = rows["irradiance"].to_numpy(), rows["temp_cell"].to_numpy()
    efficiency = (rows["i_mp"] * rows["v_mp"]).to_numpy() / irradiance
    fit = pvlib.pvarray.fit_pvefficiency_adr(irradiance, temp_cell, efficiency / efficiency.max())
    return lambda irradiance, temp_cell: (
        irradiance * efficiency.max() * pvlib.pvarray.pvefficiency_adr(irradiance, temp_cell, **fit)
    )


def batzelis(sheets):
    """Return a module table in De Soto's law, by pvlib's explicit fit."""
    names = ("v_mp", "i_mp", "v_oc", "i_sc", "alpha_sc", "beta_voc")
    return sheets.assign(law="desoto", **sdm.fit_desoto_batzelis(*(sheets[name] for name in names)))


def circuit_model(module, irradiance):
    """Return a function that lights and solves 10 strings of 10 modules, whose diodes must have n = 1."""
    from PV_Circuit_Model import circuit_model, device, device_analysis

    wafer = device.wafer_shape(12.5, 12.5)
    dark = module["I_L_ref"] * np.exp(-module["v_oc"] / 96 / STC_THERMAL_VOLTAGE)
    currents = np.array([module["I_L_ref"], dark, 0]) / wafer["area"]
    resistances = np.array([module["R_sh_ref"], module["R_s"]]) / 96 * wafer["area"]
    cells = [
        device.make_solar_cell(*currents, *resistances, Si_intrinsic_limit=False, **wafer)
        for _ in irradiance.flat
    ]
    modules = [device.make_module(cells[k : k + 96], 3, 32, 0) for k in range(0, len(cells), 96)]
    strings = [circuit_model.CircuitGroup(modules[k : k + 10]) for k in range(0, len(modules), 10)]
    array = circuit_model.CircuitGroup(strings, "parallel")

    def solve():
        for cell, suns in zip(cells, irradiance.ravel() / 1000, strict=True):
            cell.set_Suns(suns)
        array.build_IV()
        return device_analysis.get_Pmax(array)

    return solve


def pvmismatch(cases):
    """Return a function that lights a system of 10 strings of 10 modules with each case."""
    from pvmismatch import pvsystem as mismatch

    system, cells = mismatch.PVsystem(numberStrs=10, numberMods=10), tuple(range(96))

    def solve():
        for suns in cases / 1000:
            system.setSuns(
                {s: {m: {"cells": cells, "Ee": tuple(suns[s, m])} for m in range(10)} for s in range(10)}
            )

    return solve


def pvmismatch_tiers(cases):
    """Return a function that solves one module of 96 cells for each tier of each case."""
    from pvmismatch import pvmodule

    module = pvmodule.PVmodule()

    def solve():
        for suns in cases.reshape(-1, 96) / 1000:
            module.setSuns(suns)

    return solve


def rdtools_rate(log, gamma):
    """Return a system's rate in %/year, by RdTools' analysis with its defaults."""
    import rdtools

    log = log.tz_localize("UTC").asfreq(pd.infer_freq(log.index[:3]))
    analysis = rdtools.TrendAnalysis(
        log["i_mp"] * log["v_mp"],
        poa_global=log["irradiance"],
        temperature_cell=log["temp_cell"],
        gamma_pdc=gamma,
    )
    analysis.sensor_analysis()
    return analysis.results["sensor"]["yoy_degradation"]["p50_rd"]
