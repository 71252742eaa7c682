"""What a matrix table holds."""

import numpy as np
import pandas as pd

from pvfast.simd.aliases import Floats
from pvfast.tables.columns import numbers


def measured_power(matrices: pd.DataFrame) -> Floats:
    """Return each row's Imp·Vmp, or else its Pmp."""
    product = numbers(matrices, "i_mp") * numbers(matrices, "v_mp")
    return np.where(np.isnan(product), numbers(matrices, "p_mp"), product)
