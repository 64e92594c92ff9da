"""The base of detectors that run circuits: their layers, their angle table and their back end."""

from typing import Any, ClassVar

from pydantic import PrivateAttr

import angle_tables
from detectors.base.options import Options
from detectors.batch import LinkShape
from detectors.circuits.contract import Backend
from detectors.circuits.options import BackendOptions, plug_in_options
from detectors.contract import Detector
from detectors.facts import Traits
from detectors.qaoa.angles.given import check_lists, table_of
from detectors.qaoa.angles.lookup import TableChoice, table_errors_as_input_errors
from detectors.qaoa.composed import Composed, Group
from detectors.qaoa.form import LayerForm
from detectors.qaoa.layers import Layers, PlainLayers, WhitenedLayers
from detectors.qaoa.options import NOT_A_TABLE, AngleSource, LayerOptions, implied_depth
from detectors.reductions.moves import SubLink


class CircuitDetector(Composed, Detector):
    """Subclasses say what the circuits run on, in `circuit_link`, and how shots become a decision."""

    operational: ClassVar[frozenset[str]] = BackendOptions.operational

    backend_options: ClassVar[Group[BackendOptions]] = Group(BackendOptions)
    layer_options: ClassVar[Group[LayerOptions]] = Group(LayerOptions)
    _own_table: angle_tables.AngleTable | None = PrivateAttr(None)

    def circuit_link(self, link: LinkShape) -> LinkShape:
        """What the largest circuit of a frame runs on."""
        return link

    def table(self, link: LinkShape) -> angle_tables.AngleTable:
        """The table that this detector uses on the link, if it uses one."""
        return self._table_choice.table(self.circuit_link(link))

    def layers(self, link: LinkShape) -> Layers:
        """What builds the circuits for the link's frames."""
        choice, small, gain = self._table_choice, self.circuit_link(link), self.layer_options.channel_gain
        if gain and isinstance(small, SubLink):
            gain = small.channel_gain(gain)
        table = choice.table(small) if self.uses_table else None
        return (WhitenedLayers if choice.form.is_whitened else PlainLayers)(choice, table, gain)

    def make_backend(self) -> Backend:
        """What runs the circuits."""
        return self.backend_options.make_backend()

    @property
    def form(self) -> LayerForm:
        return LayerForm(self.hamiltonian, "binary", self.entangle, self.first_layer)

    @property
    def table_option(self) -> AngleSource:
        """The table or the angles that are asked for."""
        return self.layer_options.angles

    @property
    def uses_table(self) -> bool:
        return self.layer_options.depth > 0 and self.table_option != "random"

    @property
    def takes_prior(self) -> bool:
        return True

    @property
    def runs_user_code(self) -> bool:
        return not self.backend_options.has_built_in_backend

    def traits(self, link: LinkShape) -> Traits:
        return Traits(
            "jobs" if self.backend == "ibm" else "simulation",
            is_control=not self.entangle or self.depth == 0,
            has_plain_layers=not self.form.is_whitened,
        )

    def as_read(self) -> dict[str, Any]:
        return super().as_read() | self.backend_options.as_read()

    def identity(self) -> dict[str, Any]:
        # A table counts by its content, in `data_digests`.
        own = {
            key: value
            for key, value in super().identity().items()
            if key not in BackendOptions.model_fields and NOT_A_TABLE.get(key, value) == value
        }
        return self.backend_options.identity() | own

    def identity_doubts(self) -> list[str]:
        return self.backend_options.identity_doubts()

    def data_digests(self, link: LinkShape) -> dict[str, str]:
        return {"angles": self.table(link).digest} if self.uses_table else {}

    def _passed_on(self, options: dict[str, Any]) -> dict[type[Options], dict[str, Any]]:
        return {BackendOptions: plug_in_options(options, type(self).model_fields)}

    def _implied(self, options: dict[str, Any]) -> dict[str, Any]:
        return implied_depth(options)

    def _check_together(self) -> None:
        self.form.check_together(self.warm_start)
        if self.form.is_whitened:
            self._refuse(("channel_gain",), "with whitened layers, which scale themselves", "use plain ones")
        if isinstance(self.table_option, dict):
            check_lists(self.table_option, self.depth, self.form)
        if self.depth == 0:
            if self.warm_start == "none":
                raise ValueError(
                    'depth = 0 is the control of a warm start; set warm_start, or use the detector "random"'
                )
            self._refuse(("angles", "channel_gain"), "with depth = 0", "give depth 0 a detector of its own")
        wanted = self.table_option
        if isinstance(wanted, angle_tables.AngleTable):
            self._own_table = wanted
        elif isinstance(wanted, str) and wanted not in ("random", *angle_tables.shipped()):
            with table_errors_as_input_errors():
                self._own_table = angle_tables.load(wanted)

    @property
    def _table_choice(self) -> TableChoice:
        wanted = self._own_table or self.table_option
        if isinstance(wanted, dict):
            wanted = table_of(wanted, self.form, "plus" if self.warm_start == "none" else self.warm_start)
        return TableChoice(wanted, self.depth, self.warm_start, self.angles == "variational", self.form)
