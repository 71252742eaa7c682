"""Circuits in an independent simulator."""

import shutil
import subprocess

import numpy as np
import pytest

needs_ngspice = pytest.mark.skipif(not shutil.which("ngspice"), reason="needs ngspice")


def simulate(folder, netlist, top):
    """Sweep the source across the node `out` from 0 to `top` volts; return voltages and currents."""
    control = (
        "Vload out 0 0\n.options reltol=1e-7\n.control\nset numdgt=12\n"
        f"dc Vload 0 {top} {top / 1000}\nwrdata out.txt i(Vload)\n.endc\n.end\n"
    )
    (folder / "test.cir").write_text(f"test\n{netlist}\n{control}")
    subprocess.run(["ngspice", "-b", "test.cir"], cwd=folder, capture_output=True, timeout=120, check=False)
    return np.loadtxt(folder / "out.txt").T
