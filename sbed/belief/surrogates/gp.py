"""The GPyTorch model behind every surrogate: a batch of P exact Gaussian processes.

It sees standardised outputs only, since GPyTorch's jitter and variance floors are absolute.
"""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import accumulate, groupby
from typing import Any

import gpytorch
import torch
from gpytorch.kernels import Kernel, MaternKernel, PolynomialKernel, RBFKernel, ScaleKernel
from linear_operator import to_dense
from torch import Tensor

SMOOTHNESS = {"matern52": 2.5, "matern32": 1.5}
LOGARITHMIC = gpytorch.constraints.Positive(transform=torch.exp, inv_transform=torch.log)


class Scaled(ScaleKernel):
    """GPyTorch would work the batch shape out with a function whose first call imports sympy, for 0.6 s."""

    batch_shape = property(lambda self: self._batch_shape)


def _assign(module: torch.nn.Module, name: str, value: Tensor) -> None:
    """As a float64 tensor; `initialize` would pass it through the parameter's float32."""
    shape = getattr(module, name).shape
    setattr(module, name, torch.nn.Parameter(value.log().reshape(shape), requires_grad=False))


def scaled(base: Kernel, variance: Tensor) -> Scaled:
    kernel = Scaled(base, batch_shape=variance.shape, outputscale_constraint=LOGARITHMIC)
    _assign(kernel, "raw_outputscale", variance)
    return kernel


def stationary_kernels(kinds: Sequence[str], lengthscale: Tensor, amplitude: Tensor) -> list[Scaled]:
    """One batched kernel for each run of equal kinds, from length scales (P, d) and variances (P,)."""
    runs = [(kind, len(list(run))) for kind, run in groupby(kinds)]
    sizes, kernels = [size for _, size in runs], []
    for (kind, _), lengths, variance in zip(runs, lengthscale.split(sizes), amplitude.split(sizes), strict=True):
        shape: dict[str, Any] = {"ard_num_dims": lengths.shape[1], "batch_shape": variance.shape}
        shape["lengthscale_constraint"] = LOGARITHMIC
        base = RBFKernel(**shape) if kind == "rbf" else MaternKernel(nu=SMOOTHNESS[kind], **shape)
        _assign(base, "raw_lengthscale", lengths)
        kernels.append(scaled(base, variance))
    return kernels


def trend_kernel(slope_variance: Tensor, constant: float) -> Scaled:
    """slope_variance · (z·z' + constant): a plane whose coefficients are integrated out."""
    plane = PolynomialKernel(1, offset_constraint=LOGARITHMIC, batch_shape=slope_variance.shape)
    _assign(plane, "raw_offset", torch.full_like(slope_variance, constant))
    return scaled(plane, slope_variance)


class BatchKernel(Kernel):
    """Each kernel of `parts` for its slice of the batch and the first d features, plus a trend in all the features.

    With `ridge` (P, d), those kernels see the features' sum with these weights as one more input.
    """

    batch_shape = property(lambda self: self._batch_shape)

    def __init__(
        self, parts: Sequence[Scaled], dimension: int, trend: Scaled | None = None, ridge: Tensor | None = None
    ) -> None:
        *ends, count = accumulate(part.batch_shape[0] for part in parts)
        super().__init__(batch_shape=torch.Size([count]))
        self.ends, self.dimension = ends, dimension
        self.parts: Any = torch.nn.ModuleList(parts)
        self.trend, self.ridge = trend, ridge

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: Any) -> Tensor:
        total = self.without_trend(x1, x2, diag)
        return total if self.trend is None else total.add_(self.trend.forward(x1, x2, diag=diag))

    def without_trend(self, x1: Tensor, x2: Tensor, diag: bool = False) -> Tensor:
        """A batch of one process takes any batch of points."""
        slices = (self._inputs(x).tensor_split(self.ends) for x in (x1, x2))
        blocks = [_dense(part, left, right, diag) for part, left, right in zip(self.parts, *slices, strict=True)]
        return blocks[0] if len(blocks) == 1 else torch.cat(blocks)

    def _inputs(self, features: Tensor) -> Tensor:
        z = features[..., : self.dimension]
        return z if self.ridge is None else torch.cat([z, z @ self.ridge[..., None]], -1)

    @property
    def amplitude(self) -> Tensor:
        return torch.cat([part.outputscale for part in self.parts])

    @property
    def lengthscale(self) -> Tensor | None:
        """(P, d), or None for a kernel that has none."""
        lengths = [part.base_kernel.lengthscale for part in self.parts]
        if self.ridge is not None:
            return (torch.cat(lengths)[:, 0, :-1] ** -2 + self.ridge.square()).rsqrt()
        if any(length is None or length.shape[-1] not in (1, self.dimension) for length in lengths):
            return None
        return torch.cat([length.reshape(-1, length.shape[-1]).expand(-1, self.dimension) for length in lengths])


def _dense(kernel: Kernel, left: Tensor, right: Tensor, diag: bool) -> Tensor:
    """`forward` spares the lazy wrapper, but only a call picks the active dimensions."""
    evaluate = kernel.forward if kernel.active_dims is None else kernel
    return to_dense(evaluate(left, right, diag=diag))


class BatchGP(gpytorch.models.ExactGP):
    """For features (P, m, F), and targets and noise variances (P, m)."""

    def __init__(self, features: Tensor, y: Tensor, noise: Tensor, kernel: BatchKernel, mean: Tensor) -> None:
        with gpytorch.settings.min_fixed_noise(double_value=0.0):
            super().__init__(features, y, gpytorch.likelihoods.FixedNoiseGaussianLikelihood(noise))
        self.covar_module = kernel
        self.mean_module = gpytorch.means.ConstantMean(batch_shape=mean.shape)
        self.mean_module.raw_constant = torch.nn.Parameter(mean, requires_grad=False)

    def forward(self, features: Tensor) -> gpytorch.distributions.MultivariateNormal:
        return gpytorch.distributions.MultivariateNormal(self.mean_module(features), self.covar_module(features))


@contextmanager
def exact_algebra() -> Iterator[None]:
    """For calls of the model itself: no variance floor and no iterative solver, whatever the size."""
    with (
        gpytorch.settings.min_fixed_noise(double_value=0.0),
        gpytorch.settings.min_variance(double_value=0.0),
        gpytorch.settings.fast_computations(False, False, False),
        gpytorch.settings.lazily_evaluate_kernels(False),
        gpytorch.settings.max_cholesky_size(10**9),
        gpytorch.settings.cholesky_max_tries(10),
        gpytorch.settings.debug(False),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore", gpytorch.utils.warnings.NumericalWarning)
        yield
