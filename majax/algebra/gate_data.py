"""Gates as plain data for JSON."""

from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any

from majax.algebra.angles import checked_angle, parameter_name
from majax.algebra.arguments import distinct_indices
from majax.algebra.channels import Channel, ParticleLoss, channel, particle_loss
from majax.algebra.gates import CompositeGate, Excitation, Gate, Rotation, composite, excitation, rotation
from majax.support.arguments import real_number
from majax.support.errors import InputError

_KINDS: dict[type, str] = {
    Rotation: "rotation",
    Excitation: "excitation",
    CompositeGate: "composite",
    Channel: "channel",
    ParticleLoss: "particle_loss",
}


def gate_to_dict(gate: Gate) -> dict[str, Any]:
    if type(gate) not in _KINDS or not is_dataclass(gate):
        raise InputError(f"{gate} is code, so it cannot be saved")
    data: dict[str, object] = {"kind": _KINDS[type(gate)]}
    for field in fields(gate):
        data[field.name] = _tuples_to_lists(getattr(gate, field.name))
    if not isinstance(data.get("parameter"), int | None):
        data["parameter"] = parameter_name(data["parameter"])
    return data


def gate_from_dict(data: Mapping[str, Any]) -> Gate:
    match data["kind"]:
        case "rotation":
            return rotation(data["indices"], **_angle_arguments(data))
        case "excitation":
            return excitation(data["sources"], data["targets"], **_angle_arguments(data))
        case "composite":
            monomials = [distinct_indices(monomial, "the monomial") for monomial in data["monomials"]]
            weights = [real_number(weight, "a weight") for weight in data["weights"]]
            return composite(str(data["name"]), monomials, weights, checked_angle(**_angle_arguments(data)))
        case "channel":
            return channel(data["indices"], data["probability"])
        case "particle_loss":
            return particle_loss(data["mode"], data["probability"])
    raise InputError(f"unknown kind of gate: {data['kind']!r}")


def _tuples_to_lists(value: object) -> object:
    return [_tuples_to_lists(item) for item in value] if isinstance(value, tuple) else value


def _angle_arguments(data: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keywords that give a saved gate its angle. A fixed angle is stored as the offset."""
    angle = 0.0 if data["parameter"] is None else None
    return {"parameter": data["parameter"], "scale": data["scale"], "angle": angle, "offset": data["offset"]}
