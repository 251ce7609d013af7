"""The paper's surrogate: one GPyTorch exact GP with the spec's prior, fitted by maximum likelihood.

GPyTorch sees standardised inputs and outputs only, since its jitter and variance floors are absolute.
"""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import gpytorch
import numpy as np
import torch
from scipy.optimize import minimize
from torch import Generator, Tensor

from sbed.belief.evidence import Dataset
from sbed.belief.input_space import InputSpace
from sbed.belief.surrogates.fitter import FitStart, FitTask
from sbed.belief.surrogates.kernels import NUGGET, Kernel, shapes
from sbed.belief.surrogates.surrogate import Surrogate
from sbed.belief.surrogates.transforms import InputTransform, OutputTransform
from sbed.numerics.sampling import FLOAT
from sbed.problem.types import SurrogatePrior

LENGTHSCALES = (0.05, 200.0)  # in spreads of the input
AMPLITUDES = (1e-6, 1e6)  # in prior variances
LEARNED_NOISE = (1e-10, 10.0)
MOST_FITTED = 300
FIT_NUGGET = 1e-9  # keeps the likelihood smooth enough for a line search


def _logarithmic() -> gpytorch.constraints.Positive:
    return gpytorch.constraints.Positive(transform=torch.exp, inv_transform=torch.log)


class ExactGP(gpytorch.models.ExactGP):
    """Zero mean; the raw hyperparameters are logarithms."""

    def __init__(self, z: Tensor, y: Tensor, noise: Tensor, kind: str) -> None:
        super().__init__(z, y, gpytorch.likelihoods.FixedNoiseGaussianLikelihood(noise))
        options = {"ard_num_dims": z.shape[-1], "lengthscale_constraint": _logarithmic()}
        if kind == "rbf":
            base = gpytorch.kernels.RBFKernel(**options)
        else:
            base = gpytorch.kernels.MaternKernel(nu={"matern52": 2.5, "matern32": 1.5}[kind], **options)
        self.mean_module = gpytorch.means.ZeroMean()
        self.covar_module = gpytorch.kernels.ScaleKernel(base, outputscale_constraint=_logarithmic())
        self.double()

    def forward(self, z: Tensor) -> gpytorch.distributions.MultivariateNormal:
        return gpytorch.distributions.MultivariateNormal(self.mean_module(z), self.covar_module(z))

    def assign(self, log_lengthscale: Tensor, log_amplitude: Tensor) -> None:
        self.train()  # drops the prediction cache, which would outlive the change
        self.covar_module.base_kernel.initialize(raw_lengthscale=log_lengthscale[None])
        self.covar_module.initialize(raw_outputscale=log_amplitude)


@contextmanager
def exact_algebra() -> Iterator[None]:
    """No noise floor and no iterative solver, whatever the size."""
    with (
        gpytorch.settings.min_fixed_noise(double_value=0.0),
        gpytorch.settings.min_variance(double_value=0.0),
        gpytorch.settings.fast_computations(False, False, False),
        gpytorch.settings.max_cholesky_size(10**9),
        gpytorch.settings.cholesky_max_tries(10),
        gpytorch.settings.debug(False),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore", gpytorch.utils.warnings.NumericalWarning)
        yield


def fit_exact_gp(
    results: Dataset, space: InputSpace, prior: SurrogatePrior, carry: Mapping[str, Any]
) -> tuple[Surrogate, dict[str, Any]]:
    """The surrogate, and the warm start for the next fit. What the prior leaves open is taken from the data."""
    dimension, kind = results.x.shape[1], str(prior.kernel or "matern52")
    mean = float(results.y.mean()) if prior.mean is None else prior.mean
    scale = max(results.spread, abs(float(results.y.mean()) - mean)) if prior.variance is None else prior.variance**0.5
    inputs = InputTransform(space.centre, space.spread, torch.zeros(1, dimension, dtype=FLOAT))
    lengths = 2 * space.spread if prior.lengthscale is None else torch.tensor(prior.lengthscale, dtype=FLOAT)
    hyper = torch.cat([lengths / space.spread, torch.tensor([1.0, 0.01], dtype=FLOAT)]).log()
    if prior.fit and len(results.y) >= (dimension + 2 if prior.fit_after is None else prior.fit_after):
        fitted = results.thinned(MOST_FITTED)
        # A warm start alone can stay on a poor peak for good, so the prior gets another try now and then.
        starts = [carry["hyper"]] if "hyper" in carry else []
        if not starts or len(results.y) % 4 == 0:
            starts.append(hyper.tolist())
        scaled = Dataset(inputs(fitted.x[None])[0], (fitted.y - mean) / scale, fitted.noise / scale, fitted.learned)
        hyper = _maximise_likelihood(scaled, kind, starts)
        carry = {"hyper": hyper.tolist()}
    values = hyper[None].exp()
    kernel = Kernel(shapes([kind]), values[:, :-2], values[:, -2], torch.zeros(dimension + 1, dtype=FLOAT))
    outputs, learned = OutputTransform.affine(mean, scale), values[:, -1:]
    noise = (results.noise / scale).square() + learned * results.learned
    return Surrogate(inputs, outputs, kernel, results.x, outputs.latent(results.y), noise, learned, (kind,)), dict(
        carry
    )


def _maximise_likelihood(scaled: Dataset, kind: str, starts: list[list[float]]) -> Tensor:
    with exact_algebra(), torch.enable_grad():
        model = ExactGP(scaled.x, scaled.y, scaled.noise.square() + NUGGET, kind)
        kernel = model.covar_module

        def loss(point: np.ndarray) -> tuple[float, np.ndarray]:
            hyper = torch.tensor(point, dtype=FLOAT)
            model.assign(hyper[:-2], hyper[-2])
            log_noise = hyper[-1].requires_grad_()
            noise = scaled.noise.square() + log_noise.exp() * scaled.learned + FIT_NUGGET * kernel.outputscale
            value = -model.likelihood(model(scaled.x), noise=noise).log_prob(scaled.y)
            parts = torch.autograd.grad(value, [kernel.base_kernel.raw_lengthscale, kernel.raw_outputscale, log_noise])
            return value.item(), torch.cat([part.flatten() for part in parts]).numpy()

        bounds = np.log([LENGTHSCALES] * scaled.x.shape[1] + [AMPLITUDES, LEARNED_NOISE])
        options = {"maxfun": 40, "ftol": 1e-4, "gtol": 1e-2}
        fits = [
            minimize(loss, np.clip(start, *bounds.T), jac=True, method="L-BFGS-B", bounds=bounds, options=options)
            for start in starts
        ]
    return torch.tensor(min(fits, key=lambda fit: fit.fun).x, dtype=FLOAT)


class MaximumLikelihood:
    def fit(self, task: FitTask, start: FitStart, rng: Generator) -> tuple[Surrogate, FitStart]:
        return fit_exact_gp(task.data, task.space, task.prior, start)
