"""Lossy LinDistFlow: LinDist3Flow, with a line's loss taken as a share of its voltage drop.

After E. Schweitzer, S. Saha, A. Scaglione, N. Johnson and D. Arnold, "Lossy DistFlow Formulation
for Single and Multiphase Radial Feeders". With D = W_from - W_to, it assumes that

    Z I I^H Z^H = kappa * D,    kappa[p, q] = 1 - alpha[p] - alpha[q]

where alpha falls from 0.5 on a phase's shortest line to 0.498 on its longest. Only the diagonal of
the power matrix is balanced here: balancing all of it, padded with zeros on laterals, would lose
the coupling that a lateral's load causes upstream.
"""

from dataclasses import replace

from . import lindist3flow
from .algebra import Linear
from .base import Model, data
from .lossless import drop


def difference(m: Model, p: str, q: str, kappa: float, t: int) -> Linear:
    """D[p, q] = (S Z^H + Z S^H)[p, q] / (1 + kappa), for two links of a line."""
    ratio = m.link_reference[p] / m.link_reference[q]
    return (ratio * drop(m, q, t) + (drop(m, p, t) / ratio).conjugate()) / (1 + kappa)


def lossy_drop(m: Model, link: str, t: int) -> Linear:
    """(w_from - w_to) / 2 = D[p, p] / 2."""
    own = sum(kappa for other, kappa, _ in m.loss_shares[link] if other == link)
    return drop(m, link, t) / (1 + own)


def loss(m: Model, link: str, t: int) -> Linear | int:
    """The power lost in a link: the diagonal of (kappa * D) Z^-H."""
    shares = m.loss_shares[link]
    return sum(
        kappa * y.conjugate() * difference(m, link, other, kappa, t) for other, kappa, y in shares
    )


def declare(m: Model) -> None:
    """The data that the rules above need."""
    m.loss_shares = data(m.LINKS, doc="(link, kappa, entry of Z^-1) for each link of the same line")


model = lindist3flow.magnitude_model("lossy", lossy_drop, loss, declare)

FORMULATION = replace(
    lindist3flow.FORMULATION,
    name="lossy",
    summary="LinDist3Flow with losses as a share of the drop (Cheng's comparison)",
    model=model,
    on_request=True,
)
