"""SSVI (Gatheral and Jacquier 2014): a smile in three numbers, around the vols at the forward."""

from dataclasses import dataclass

import numpy as np

from scenarios.market.curves import Curve
from scenarios.smiles.local import MAX_LOCAL_VOL, MIN_LOCAL_VOL
from scenarios.support.arrays import Floats
from scenarios.support.errors import InputError

FIRST_INSTANT = 1e-7  # years
_CHECKED_YEARS, _CHECKED_DEVIATIONS = np.geomspace(1 / 52, 5, 24), 3.5


@dataclass(frozen=True)
class Ssvi:
    """A smile for those who have no surface. `rho` tilts it, `eta` deepens it, `gamma` fades it with time.

    Total variance is w = θ/2 · (1 + ρφk + √((φk + ρ)² + 1 − ρ²)), with k = ln(strike / forward),
    θ = vol(t)²·t and φ = η / (θ^γ · (1 + θ)^(1−γ)).
    """

    rho: float
    eta: float
    gamma: float

    def __post_init__(self) -> None:
        if not -1 < self.rho < 1:
            raise InputError(
                f"ssvi.rho = {self.rho:g} must be above -1 and below 1. An index has about -0.7."
            )
        if not 0 <= self.eta <= 10:
            raise InputError(f"ssvi.eta = {self.eta:g} must be from 0 to 10. An index has about 1.")
        if not 0 <= self.gamma <= 1:
            raise InputError(f"ssvi.gamma = {self.gamma:g} must be from 0 to 1. An index has about 0.45.")

    def _total_variance(self, theta: Floats, k: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """w, its first and second derivatives in k, and its derivative in θ."""
        rho, gamma = self.rho, self.gamma
        phi = self.eta / (theta**gamma * (1 + theta) ** (1 - gamma))
        shifted = phi * k + rho
        root = np.sqrt(shifted * shifted + (1 - rho * rho))
        w = theta / 2 * (1 + rho * (shifted - rho) + root)
        slope = theta * phi / 2 * (rho + shifted / root)
        curvature = theta * phi * phi * (1 - rho * rho) / 2 / (root * root * root)
        return w, slope, curvature, w / theta - k * slope * (gamma / theta + (1 - gamma) / (1 + theta))


LEVEL = Ssvi(0.0, 0.0, 0.5)  # the same vol at every strike


@dataclass(frozen=True)
class SsviSmile:
    """SSVI around a curve of vols, with its local vol in closed form."""

    ssvi: Ssvi
    vol: Curve
    days_in_year: int

    largest_miss = 0.0

    @property
    def jumps(self) -> Floats:
        """The curve's tenors, where the forward variance changes."""
        return np.empty(0) if self.vol.is_flat else self.vol.years(self.days_in_year)

    def implied_vol(self, years: Floats, k: Floats) -> Floats:
        """Black's vol at log moneyness k."""
        years = np.maximum(years, FIRST_INSTANT)
        theta = self.vol.accumulated(years, self.days_in_year, power=2)
        return np.sqrt(self.ssvi._total_variance(theta, k)[0] / years)

    def total_variance(self, years: Floats) -> Floats:
        """The implied variance × time at the forward."""
        return self.implied_vol(years, np.zeros(1)) ** 2 * years

    def derivatives(self, years: Floats, k: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Total variance, its first and second derivatives in k, and its derivative in time."""
        theta = self.vol.accumulated(years, self.days_in_year, power=2)
        w, slope, curvature, by_theta = self.ssvi._total_variance(theta, k)
        return w, slope, curvature, by_theta * self.vol.forward(years, self.days_in_year, power=2)

    def local_variance(self, years: Floats, k: Floats) -> Floats:
        """The square of local vol, per year."""
        _, growth, density = self._dupire(np.maximum(years, FIRST_INSTANT), k)
        return np.clip(growth / np.maximum(density, 1e-9), MIN_LOCAL_VOL**2, MAX_LOCAL_VOL**2)

    def holds_arbitrage(self) -> bool:
        """Whether variance falls, or the density is negative, anywhere that the price may well go."""
        edges = self.jumps[self.jumps < _CHECKED_YEARS[-1], None] * np.array([0.999, 1.001])
        years = np.union1d(_CHECKED_YEARS, edges)[:, None]
        k = np.sqrt(self.total_variance(years)) * np.sinh(np.linspace(-2.6, 2.6, 105))
        w, growth, density = self._dupire(years, k)
        return bool((((growth < -1e-6) | (density <= 0)) & (k * k < _CHECKED_DEVIATIONS**2 * w)).any())

    def local_slopes(self, years: Floats, k: Floats) -> Floats:
        """The derivatives of `local_variance` in each of the four `derivatives`, stacked."""
        w, slope, _, _ = self.derivatives(years, k)
        _, growth, density = self._dupire(years, k)
        is_free = (MIN_LOCAL_VOL**2 * density < growth) & (growth < MAX_LOCAL_VOL**2 * density)
        by_growth = is_free / np.maximum(density, 1e-9)
        by_density, tilt = -growth * by_growth**2, 1 - k * slope / (2 * w)
        by_w, by_slope = (tilt * k + slope / 4) * slope / (w * w), -(tilt * k + slope / 2) / w - slope / 8
        return np.array([by_density * by_w, by_density * by_slope, by_density / 2, by_growth])

    def _dupire(self, years: Floats, k: Floats) -> tuple[Floats, Floats, Floats]:
        """Total variance, and the two terms whose ratio is local variance (Gatheral 2006, equation 1.10)."""
        w, slope, curvature, growth = self.derivatives(years, k)
        density = (1 - k * slope / (2 * w)) ** 2 - slope * slope * (1 / (4 * w) + 1 / 16) + curvature / 2
        return w, growth, density
