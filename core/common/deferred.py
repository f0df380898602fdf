"""What some methods of records take from scipy. QGIS calls none of them, so it never loads it."""

from typing import TYPE_CHECKING

from .lazy import Imports

if TYPE_CHECKING:
    from scipy.ndimage import distance_transform_edt as distance_transform_edt
    from scipy.optimize import brentq as brentq
    from scipy.sparse import csr_matrix as csr_matrix
    from scipy.special import kv as kv, ndtr as ndtr, ndtri as ndtri
else:
    __getattr__ = Imports(__file__, __package__).load
