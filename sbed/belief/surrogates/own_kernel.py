"""A kernel that the user builds with GPyTorch."""

import inspect
import sys
from contextlib import redirect_stdout
from copy import deepcopy
from pathlib import Path

import gpytorch
import torch
from torch import Tensor

from sbed.problem.functions import failure, load_function
from sbed.problem.runners import PythonFunction

TRIED_AT = 16  # results
ROUND_OFF = 1e-6  # of the largest eigenvalue


def own_kernel(folder: Path, reference: PythonFunction, x: Tensor) -> gpytorch.kernels.Kernel:
    """The function is given the number of inputs if it takes an argument. Raises SpecError."""
    function, x = load_function(folder, reference), x[None, :TRIED_AT]
    default = torch.get_default_dtype()
    torch.set_default_dtype(x.dtype)  # so that a period given as a Python float keeps all its digits
    try:
        with redirect_stdout(sys.stderr):
            kernel = function(x.shape[-1]) if inspect.signature(function).parameters else function()
        if not isinstance(kernel, gpytorch.kernels.Kernel) or kernel.batch_shape:
            raise TypeError(f"it gave {type(kernel).__name__}, and not one kernel")
        kernel = deepcopy(kernel).double()  # a fit must not change a kernel that the function keeps
        spectrum = torch.linalg.eigvalsh(kernel(x).to_dense())
        if not spectrum.min() >= -ROUND_OFF * spectrum.max():
            raise ValueError("its matrix at the results is not positive semi-definite")
    except (Exception, SystemExit) as error:
        what = "the function must return a GPyTorch kernel for the node's inputs, but this failed"
        raise failure((folder / reference.file).absolute(), reference, what, error) from error
    finally:
        torch.set_default_dtype(default)
    return kernel
