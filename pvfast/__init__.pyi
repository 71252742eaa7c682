# The one list of the public names, read by type checkers and by lazy-loader.
from . import jit as jit
from .fitting.curves import fit_curves as fit_curves
from .fitting.datasheets import fit_datasheets as fit_datasheets
from .fitting.families import fit_families as fit_families
from .fitting.families import ideality_profile as ideality_profile
from .fitting.matrices import fit_matrices as fit_matrices
from .integrations.modelchain import dc_model as dc_model
from .integrations.plots import plot_array as plot_array
from .integrations.plots import plot_curves as plot_curves
from .integrations.plots import plot_efficiency as plot_efficiency
from .integrations.plots import plot_fit as plot_fit
from .integrations.plots import plot_ideality as plot_ideality
from .io.conditions import read_matrices as read_matrices
from .io.conditions import read_weather as read_weather
from .io.curves import read_curves as read_curves
from .io.modules import read_modules as read_modules
from .io.modules import write_modules as write_modules
from .prediction.arrays import solve_array as solve_array
from .prediction.calcparams import calcparams_cec as calcparams_cec
from .prediction.calcparams import calcparams_desoto as calcparams_desoto
from .prediction.calcparams import calcparams_pvsyst as calcparams_pvsyst
from .prediction.calcparams import calcparams_villalva as calcparams_villalva
from .prediction.solving import i_from_v as i_from_v
from .prediction.solving import iv_curve as iv_curve
from .prediction.solving import max_power_point as max_power_point
from .prediction.solving import operating_point as operating_point
from .prediction.solving import singlediode as singlediode
from .prediction.solving import v_from_i as v_from_i
from .prediction.special import lambertw as lambertw
from .prediction.special import wright_omega as wright_omega
from .prediction.sweeps import sweep as sweep
from .prediction.yields import energy as energy
from .prediction.yields import simulate as simulate
from .runtime.batch import get_num_threads as get_num_threads
from .runtime.batch import set_num_threads as set_num_threads

__version__: str
