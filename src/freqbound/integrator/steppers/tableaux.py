"""The coefficients of the stepping methods."""

from dataclasses import dataclass

import numpy as np

Rows = tuple[tuple[float, ...], ...]


@dataclass(frozen=True)
class Explicit:
    """A Runge–Kutta method. Its last stage is at the step's end, and is the next step's first."""

    #: The weights of the stages after the first. The last row gives the solution.
    stages: Rows
    #: For each stage, the coefficients of θ, θ², ... in its weight at the fraction θ of a step.
    dense: Rows
    #: The weights that give the error estimate, if there is one.
    error: tuple[float, ...] = ()


EULER = Explicit(stages=((1.0,),), dense=((1.0,), (0.0,)))

RK4 = Explicit(
    stages=((0.5,), (0.0, 0.5), (0.0, 0.0, 1.0), (1 / 6, 1 / 3, 1 / 3, 1 / 6)),
    # The Hermite cubic through the step's ends.
    dense=(
        (1.0, -1.5, 2 / 3),
        (0.0, 1.0, -2 / 3),
        (0.0, 1.0, -2 / 3),
        (0.0, 0.5, -1 / 3),
        (0.0, -1.0, 1.0),
    ),
)


def _weight(factor: float, *polynomials: tuple[float, ...]) -> tuple[float, ...]:
    product = np.array([factor])
    for polynomial in polynomials:
        product = np.convolve(product, polynomial)
    return tuple(product.tolist())


#: Tsitouras (2011), of order 5 with an estimate and dense output of order 4.
TSITOURAS = Explicit(
    stages=(
        (0.161,),
        (-0.008480655492356989, 0.335480655492357),
        (2.8971530571054935, -6.359448489975075, 4.3622954328695815),
        (5.325864828439257, -11.748883564062828, 7.4955393428898365, -0.09249506636175525),
        (
            5.86145544294642,
            -12.92096931784711,
            8.159367898576159,
            -0.071584973281401,
            -0.028269050394068383,
        ),
        (
            0.09646076681806523,
            0.01,
            0.4798896504144996,
            1.379008574103742,
            -3.290069515436081,
            2.324710524099774,
        ),
    ),
    dense=(
        _weight(
            -1.0530884977290216,
            (-1.3299890189751412, 1),
            (0.7139816917074209, -1.4364028541716351, 1),
        ),
        _weight(0.1017, (0, 1.2949852507374631, -2.1966568338249754, 1)),
        _weight(2.490627285651252793, (0, 1.57803468208092486, -2.38535645472061657, 1)),
        _weight(-16.54810288924490272, (0, -1.21712927295533244, 1), (-0.61620406037800089, 1)),
        _weight(47.37952196281928122, (0, -1.203071208372362603, 1), (-0.658047292653547382, 1)),
        _weight(-34.87065786149660974, (0, -1.2, 1), (-2 / 3, 1)),
        _weight(2.5, (0, -1, 1), (-0.6, 1)),
    ),
    error=(
        -0.00178001105222577714,
        -0.0008164344596567469,
        0.007880878010261995,
        -0.1447110071732629,
        0.5823571654525552,
        -0.45808210592918697,
        1 / 66,
    ),
)


@dataclass(frozen=True)
class Rosenbrock:
    """A stiffly accurate method: its last increment is the error estimate."""

    gamma: float
    times: tuple[float, ...]
    #: The weight of ∂f/∂t in each stage.
    drifts: tuple[float, ...]
    #: The weights of earlier increments in each stage's state, and in its right-hand side.
    stages: Rows
    couplings: Rows
    dense: Rows


_RODAS_FIFTH = (1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950)
#: Hairer and Wanner's RODAS, of order 4 with an estimate and dense output of order 3.
RODAS = Rosenbrock(
    gamma=0.25,
    times=(0.0, 0.386, 0.21, 0.63, 1.0, 1.0),
    drifts=(0.25, -0.1043, 0.1035, -0.0362, 0.0, 0.0),
    stages=(
        (),
        (1.544,),
        (0.9466785280815826, 0.2557011698983284),
        (3.314825187068521, 2.896124015972201, 0.9986419139977817),
        _RODAS_FIFTH,
        (*_RODAS_FIFTH, 1.0),
    ),
    couplings=(
        (),
        (-5.6688,),
        (-2.430093356833875, -0.2063599157091915),
        (-0.1073529058151375, -9.594562251023355, -20.47028614809616),
        (7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160),
        (
            8.083246795921522,
            -7.981132988064893,
            -31.52159432874371,
            16.31930543123136,
            -6.058818238834054,
        ),
    ),
    dense=(
        (
            10.12623508344586,
            -7.487995877610167,
            -34.80091861555747,
            -7.992771707568823,
            1.025137723295662,
        ),
        (
            -0.6762803392801253,
            6.087714651680015,
            16.43084320892478,
            24.76722511418386,
            -6.594389125716872,
        ),
    ),
)
