"""Matrix-free operators. Each is a SciPy `LinearOperator`; images are flattened row by row."""

from bregflow.operators.base import Operator, Product, as_operator
from bregflow.operators.blocks import BlockDCT, BlockHartley
from bregflow.operators.coils import MultiCoil
from bregflow.operators.convolution import Convolution
from bregflow.operators.frames import Gabor
from bregflow.operators.probes import adjoint_test, operator_norm
from bregflow.operators.sampling import Mask
from bregflow.operators.stacks import hstack, vstack
from bregflow.operators.transforms import PartialDCT, PartialFourier, PartialHadamard
from bregflow.operators.wavelets import FilterBank, Wavelet

__all__ = [
    "BlockDCT",
    "BlockHartley",
    "Convolution",
    "FilterBank",
    "Gabor",
    "Mask",
    "MultiCoil",
    "Operator",
    "PartialDCT",
    "PartialFourier",
    "PartialHadamard",
    "Product",
    "Wavelet",
    "adjoint_test",
    "as_operator",
    "hstack",
    "operator_norm",
    "vstack",
]
