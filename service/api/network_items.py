"""The model's nodes and links as the API shows them: the worker's columns, turned into rows."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from pydantic import Field

from service.api.schema import Reply
from service.api.streaming import Item
from service.results.hydraulics import HydraulicState, NetworkLayout
from service.results.quality import NodeQuality

Columns = Mapping[str, Sequence[object] | None]  # None where the model has no result
NO_NETWORK = NetworkLayout.model_validate({name: [] for name in NetworkLayout.model_fields})


class Node(Reply):
    id: str = Field(examples=["J-114"])
    kind: Literal["junction", "reservoir", "tank"]
    elevation_m: float | None = Field(examples=[71.0])
    head_m: float | None = Field(examples=[96.8])
    pressure_m: float | None = Field(examples=[25.8])
    """The pressure at the node, or a tank's level. Null at a node that is cut off from every source."""
    pressure_deviation_m: float | None = Field(examples=[0.08])
    """The standard deviation of the pressure. The true pressure is within two deviations about 19 times in 20."""
    demand_m3_s: float | None = Field(examples=[0.0004])
    district: str | None = Field(examples=["valley"])
    age_h: float | None = Field(examples=[14.2])
    chlorine_mg_l: float | None = Field(examples=[0.38])
    tthm_ug_l: float | None = Field(examples=[31.5])


class Link(Reply):
    id: str = Field(examples=["P-207"])
    kind: str = Field(examples=["pipe"])
    """`pipe`, `pump`, or a kind of valve as EPANET names it."""
    start: str = Field(examples=["J-113"])
    end: str = Field(examples=["J-114"])
    length_m: float | None = Field(examples=[182.0])
    diameter_m: float | None = Field(examples=[0.15])
    roughness: float | None = Field(examples=[112.0])
    """The calibrated roughness: C, Manning's n, or the Darcy-Weisbach height in m, by the network file's head loss
    formula."""
    flow_m3_s: float | None = Field(examples=[0.0062])
    """The flow is positive from `start` to `end`."""
    velocity_m_s: float | None = Field(examples=[0.35])
    is_open: bool | None


class Geometry(Reply):
    type: Literal["Point", "LineString"]
    coordinates: list[float] | list[list[float]]
    """The coordinates are in the network file's own system."""


class Feature(Reply):
    type: Literal["Feature"]
    id: str = Field(examples=["node/J-114"])
    geometry: Geometry | None
    """Null where the file has no coordinates."""
    properties: Node | Link


@dataclass(frozen=True)
class NetworkItems:
    """Plain dictionaries in the shapes above, since a model object for each of 12,000 nodes costs too much."""

    layout: NetworkLayout
    hydraulics: HydraulicState | None
    quality: NodeQuality | None

    def nodes(self, indexes: range) -> Iterator[Item]:
        layout, hydraulics, quality = self.layout, self.hydraulics, self.quality
        columns: Columns = {
            "id": layout.node_ids,
            "kind": layout.node_kinds,
            "elevation_m": layout.elevation_m,
            "head_m": hydraulics.head_m if hydraulics else None,
            "pressure_m": hydraulics.pressure_m if hydraulics else None,
            "pressure_deviation_m": hydraulics.pressure_deviation_m if hydraulics else None,
            "demand_m3_s": hydraulics.demand_m3_s if hydraulics else None,
            "district": self._district_names(),
            "age_h": quality.age_h if quality else None,
            "chlorine_mg_l": quality.chlorine_mg_l if quality else None,
            "tthm_ug_l": quality.tthm_ug_l if quality else None,
        }
        return _rows(columns, indexes)

    def links(self, indexes: range) -> Iterator[Item]:
        layout, hydraulics = self.layout, self.hydraulics
        columns: Columns = {
            "id": layout.link_ids,
            "kind": layout.link_kinds,
            "start": layout.start,
            "end": layout.end,
            "length_m": layout.length_m,
            "diameter_m": layout.diameter_m,
            "roughness": hydraulics.roughness if hydraulics else None,
            "flow_m3_s": hydraulics.flow_m3_s if hydraulics else None,
            "velocity_m_s": hydraulics.velocity_m_s if hydraulics else None,
            "is_open": hydraulics.is_open if hydraulics else None,
        }
        for link in _rows(columns, indexes):
            link["start"], link["end"] = layout.node_ids[link["start"]], layout.node_ids[link["end"]]
            yield link

    def features(self, vertices: Mapping[int, Sequence[tuple[float, float]]]) -> Iterator[Item]:
        """`vertices` are the links' bends, by index."""
        layout = self.layout
        for index, node in enumerate(self.nodes(range(len(layout.node_ids)))):
            yield _feature("node", node, "Point", self._position(index))
        for index, link in enumerate(self.links(range(len(layout.link_ids)))):
            line = [self._position(layout.start[index]), *vertices.get(index, ()), self._position(layout.end[index])]
            yield _feature("link", link, "LineString", line if all(line) else None)

    def _district_names(self) -> list[str | None]:
        names = dict(enumerate(district.name for district in self.hydraulics.districts)) if self.hydraulics else {}
        return [names.get(district) for district in self.layout.district]

    def _position(self, node: int) -> tuple[float, float] | None:
        x, y = self.layout.x[node], self.layout.y[node]
        return None if x is None or y is None else (x, y)


def _rows(columns: Columns, indexes: range) -> Iterator[Item]:
    for index in indexes:
        yield {name: column[index] if column else None for name, column in columns.items()}


def _feature(group: str, properties: Item, shape: str, coordinates: object) -> Item:
    geometry = {"type": shape, "coordinates": coordinates} if coordinates else None
    return {"type": "Feature", "id": f"{group}/{properties['id']}", "geometry": geometry, "properties": properties}
