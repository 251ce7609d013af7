import gpytorch


def around_the_compass(inputs):
    """Periodic in the first input, a direction in degrees, and smooth in the second."""
    direction = gpytorch.kernels.PeriodicKernel(active_dims=[0])
    direction.period_length = 120.0  # three guys
    direction.raw_period_length.requires_grad_(False)  # known, so not fitted
    speed = gpytorch.kernels.RBFKernel(active_dims=[1])
    speed.lengthscale = 20.0  # to start from, in m/s
    return direction * speed
