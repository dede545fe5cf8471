"""The edits that the API accepts."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, StringConstraints

Name = Annotated[
    str, StringConstraints(strip_whitespace=True, min_length=1, max_length=128, pattern=r"^[^\x00-\x1f]*$")
]
Kilovolts = Annotated[float, Field(gt=0, le=1500)]
Coordinate = Annotated[float, Field(ge=-1e7, le=1e7)]
Positive = Annotated[float, Field(gt=0, le=1e9)]
Number = Annotated[float, Field(ge=-1e9, le=1e9)]
Resistance = Annotated[float, Field(ge=0, le=1e9)]


class _Edit(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, frozen=True)


class AddSubstation(_Edit):
    """With one busbar."""

    action: Literal["add_substation"]
    name: Name
    nominal_kv: Kilovolts
    x: Coordinate = 0
    y: Coordinate = 0


class AddBusbar(_Edit):
    action: Literal["add_busbar"]
    name: Name
    substation: str
    nominal_kv: Kilovolts


class AddSwitch(_Edit):
    """Between two busbars or nodes; or, if `at` is one terminal, in series with that terminal."""

    action: Literal["add_switch"]
    name: Name
    type: Literal["breaker", "disconnector"] = "breaker"
    at: list[str] = Field(min_length=1, max_length=2)
    open: bool = False


class AddEquipment(_Edit):
    name: Name
    at: list[str] = Field(min_length=1, max_length=1, description="The busbar or node of each end.")
    breakers: bool = Field(default=True, description="Connect each end through a breaker.")


class AddLine(AddEquipment):
    action: Literal["add_line"]
    at: list[str] = Field(min_length=2, max_length=2)
    r_ohm: Resistance
    x_ohm: Positive
    b_microsiemens: Resistance = 0
    limit_a: Positive | None = None


class AddTransformer(AddEquipment):
    """With a tap changer of ±9 steps on end 1, if `step_percent` is given."""

    action: Literal["add_transformer"]
    at: list[str] = Field(min_length=2, max_length=2)
    rated_mva: Positive
    r_percent: Annotated[float, Field(ge=0, le=100)] = 0
    x_percent: Annotated[float, Field(gt=0, le=100)]
    step_percent: Annotated[float, Field(gt=0, le=10)] | None = None


class AddLoad(AddEquipment):
    action: Literal["add_load"]
    p_mw: Number
    q_mvar: Number = 0


class AddGenerator(AddEquipment):
    action: Literal["add_generator"]
    output_mw: Number
    rated_mva: Positive
    target_pu: Annotated[float, Field(ge=0.5, le=1.5)] = 1.0


class AddShunt(AddEquipment):
    """`section_mvar` is positive for a capacitor."""

    action: Literal["add_shunt"]
    section_mvar: Number
    sections: int = Field(default=1, ge=1, le=1000)


class AddMeasurement(_Edit):
    """An Analog at a terminal, with a value in kV, MW, Mvar or A."""

    action: Literal["add_measurement"]
    name: Name
    at: str
    kind: Literal["v", "p", "q", "i"]
    value: Number


class Connect(_Edit):
    """Moves a terminal to another busbar or node. A feeder takes its own switches along."""

    action: Literal["connect"]
    terminal: str
    to: str


class Move(_Edit):
    """Moves a substation in the overview."""

    action: Literal["move"]
    id: str
    x: Coordinate
    y: Coordinate


class Arrange(_Edit):
    """Orders feeders from left to right, or busbars from top to bottom."""

    action: Literal["arrange"]
    ids: list[str] = Field(min_length=1, max_length=1000)


class SetAttributes(_Edit):
    action: Literal["set"]
    id: str
    values: dict[str, bool | float | str | None]


class Delete(_Edit):
    """With all that is part of it. A substation takes its lines along."""

    action: Literal["delete"]
    id: str


Edit = Annotated[
    AddSubstation
    | AddBusbar
    | AddSwitch
    | AddLine
    | AddTransformer
    | AddLoad
    | AddGenerator
    | AddShunt
    | AddMeasurement
    | Connect
    | Move
    | Arrange
    | SetAttributes
    | Delete,
    Field(discriminator="action"),
]
