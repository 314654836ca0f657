"""What a replicate can wait for. Each is judged after every event, on numbers or on vectors."""

from typing import Any


def loss(F: Any, G: Any, M: Any, FG: Any, FM: Any, CG: Any, CM: Any) -> Any:
    """Nobody carries one of the strategies."""
    return (G + FG + CG) * (M + FM + CM) < 1


def guarding(F: Any, G: Any, M: Any, FG: Any, FM: Any, CG: Any, CM: Any) -> Any:
    """R is 0.1 or less."""
    return (9 * M < G + FG + 1) & (G + FG > 0)


def multiple_mating(F: Any, G: Any, M: Any, FG: Any, FM: Any, CG: Any, CM: Any) -> Any:
    """R is 0.9 or more."""
    return (9 * (G + FG) < M + 1) & (M > 0)


def guarding_lost(F: Any, G: Any, M: Any, FG: Any, FM: Any, CG: Any, CM: Any) -> Any:
    return G + FG + CG < 1


def multiple_mating_lost(F: Any, G: Any, M: Any, FG: Any, FM: Any, CG: Any, CM: Any) -> Any:
    return M + FM + CM < 1


STOPS = {
    stop.__name__: stop
    for stop in (loss, guarding, multiple_mating, guarding_lost, multiple_mating_lost)
}
