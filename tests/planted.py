"""Measurements of random modules of every technology, in which tests plant faults."""

import functools

import numpy as np
import pandas as pd

import pvfast

# IEC 61853-1.
MATRIX = [
    (g, t)
    for t, gs in (
        (15, (100, 200, 400, 600, 800, 1000)),
        (25, (100, 200, 400, 600, 800, 1000, 1100)),
        (50, (400, 600, 800, 1000, 1100)),
        (75, (600, 800, 1000, 1100)),
    )
    for g in gs
]


@functools.cache
def _library():
    fits = pvfast.fit_datasheets(pvfast.read_modules("cec"))
    return fits[(fits["status"] == "ok") & (fits["gamma_error"] < 0.05)]


def modules(count, seed=0):
    """Fitted modules, a fifth of them thin films."""
    library = _library()
    thin = ~library["technology"].str.contains("c-Si")
    parts = (
        library[thin].sample(count // 5, random_state=seed),
        library[~thin].sample(count - count // 5, random_state=seed),
    )
    return pd.concat(parts)


def conditions(true, pairs):
    """A row for each module and condition."""
    irradiance, temp_cell = np.array(pairs, float).T
    return pd.DataFrame(
        {
            "module": np.repeat(true.index, len(irradiance)),
            "curve": np.tile(np.arange(len(irradiance)), len(true)),
            "irradiance": np.tile(irradiance, len(true)),
            "temp_cell": np.tile(temp_cell, len(true)),
            "cells_in_series": np.repeat(true["cells_in_series"].to_numpy(), len(irradiance)),
        }
    )


def five(true, rows):
    names = "alpha_sc gamma_ref mu_gamma I_L_ref I_o_ref R_sh_ref R_sh_0 R_s cells_in_series R_sh_exp EgRef"
    return pvfast.calcparams_pvsyst(
        rows["irradiance"].to_numpy(),
        rows["temp_cell"].to_numpy(),
        *true.loc[rows["module"], names.split()].to_numpy(float).T,
    )


def misread(rows, rng, irradiance_noise, temp_cell_noise):
    return rows.assign(
        irradiance=rows["irradiance"] * rng.normal(1, irradiance_noise, len(rows)),
        temp_cell=rows["temp_cell"] + rng.normal(0, temp_cell_noise, len(rows)),
    )


def matrix(true, rows, rng, noise=0.002, stated=None):
    """Key points at the conditions of `rows`, under those of `stated`."""
    points = pvfast.singlediode(*five(true, rows))
    measured = {
        name: points[name] * rng.normal(1, noise, len(rows)) for name in ("i_sc", "v_oc", "i_mp", "v_mp")
    }
    return (rows if stated is None else stated).drop(columns="curve").assign(**measured)


def curves(true, rows, rng, noise=0.002, stated=None, points=40):
    """Likewise for curves, whose noise is a fraction of each one's current."""
    v, i = pvfast.iv_curve(*five(true, rows), points)
    i = i + noise * i[:, :1] * rng.standard_normal(i.shape)
    table = (rows if stated is None else stated).iloc[np.repeat(np.arange(len(rows)), points)]
    return table.reset_index(drop=True).assign(v=v.ravel(), i=i.ravel())


def power(table, irradiance, temp_cell):
    return pvfast.sweep(table, irradiance, temp_cell)["p_mp"].squeeze().to_numpy()


def gamma(table):
    cool, mild, warm = power(table, 1000, [24.5, 25, 25.5]).T
    return 100 * (warm - cool) / mild


def strings(true, rng, dimmed, irradiances, count=20, noise=0.001, points=100):
    """A curve of a string of each module, in which one module's first `dimmed` share of cells has less light.

    Also return the fraction of the power that each loses.
    """
    parts, losses = [], []
    for k, (name, module) in enumerate(true.iterrows()):
        cells, sun = int(module["cells_in_series"]), rng.uniform(500, 1000)
        irradiance = np.full((2, 1, count, cells), sun)
        irradiance[0, 0, 0, : max(1, round(dimmed * cells))] *= rng.uniform(*irradiances)
        result = pvfast.solve_array(
            module, irradiance, 40, bypass_diodes=3 if cells % 3 == 0 else 2, points=points
        )
        v, i, p_mp = (result[name].to_numpy() for name in ("v", "i", "p_mp"))
        parts.append(
            pd.DataFrame(
                {"curve": k, "module": name, "v": v[0], "i": i[0] + rng.normal(0, noise * i[1, 0], points)}
            )
        )
        losses.append(1 - p_mp[0] / p_mp[1])
    return pd.concat(parts), np.array(losses)


def on_a_capacitor(five, count, rng, volts=0.002, amperes=0.018, points=200):
    """Curves whose points are evenly spaced in charging time, with noise in both V (of Voc) and I."""
    v_oc = pvfast.v_from_i(0, *five)
    fine = np.linspace(0, 0.9995 * v_oc, 20_000)
    time = np.cumsum(1 / pvfast.i_from_v(fine, *five))
    v = np.tile(np.interp(np.linspace(0, time[-1], points), time, fine), count)
    noisy = {
        "v": v + rng.normal(0, volts * v_oc, len(v)),
        "i": pvfast.i_from_v(v, *five) + rng.normal(0, amperes, len(v)),
    }
    return pd.DataFrame({"curve": np.repeat(np.arange(count), points), **noisy})
