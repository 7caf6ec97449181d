"""What all transformations share: targets, disjuncts, the new block, the record, and the way back."""

from __future__ import annotations

import logging
from typing import TYPE_CHECKING, Any

from pyomo.common.gc_manager import PauseGC
from pyomo.core import Block, Transformation
from pyomo.core.base.transformation import ReverseTransformationToken

from pyomo_sepnc.errors import ModelError, OptionError
from pyomo_sepnc.modeling.reader import check_model
from pyomo_sepnc.modeling.solve import keyword_options
from pyomo_sepnc.modeling.writing.blocks import BlockWriter, add_sets
from pyomo_sepnc.modeling.writing.records import Part, Record, attach_record, records
from pyomo_sepnc.modeling.writing.scopes import Scope, scopes
from pyomo_sepnc.problem.propagation import Infeasible

if TYPE_CHECKING:
    from pyomo_sepnc.formulations.draft import Draft

logger = logging.getLogger("pyomo_sepnc")


class Reformulator(Transformation):
    """A subclass sets `name`, and gives `formulate` one keyword-only argument for each of its options."""

    name: str

    def formulate(self, scope: Scope, **options: Any) -> Draft:
        """Called for the model, even if it has nothing to rewrite, and for each disjunct that has."""
        raise NotImplementedError

    def finish(self, block: Any, writer: BlockWriter) -> None:
        """Add what a Draft cannot hold to a written block. It is not yet part of the model."""

    def apply_to(self, model: Any, **options: Any) -> Any:
        check_model(model)
        return super().apply_to(model, **options)

    def create_using(self, model: Any, **options: Any) -> Any:
        check_model(model)
        return super().create_using(model, **options)

    def _apply_to(self, model: Any, targets: Any = None, reverse: Any = None, **options: Any) -> Any:
        if reverse is not None:
            if targets is not None or options:
                raise OptionError(f"reverse undoes a whole application of {self.name}, and takes no other option.")
            return self._reverse(model, reverse)
        known = [*keyword_options(self.formulate), "targets", "reverse"]
        unknown = [repr(key) for key in options if key not in known]
        if unknown:
            raise OptionError(f"Unknown option {', '.join(unknown)} for {self.name}. It takes {', '.join(known)}.")
        if model.is_indexed():
            raise ModelError(f"'{model.name}' is an indexed block. Pass its model, with this block in targets.")
        sets: dict[str, list[Any]] = {}
        with PauseGC():
            found = scopes(model, targets)
            parts = [self._write(scope, options, sets) for scope in found]
            add_sets(parts[0].block, sets)  # GDP cannot switch a set off, and weights alone bind nothing
        record = Record(
            self.name, options.get("mode"), 1 + max((r.number for r in records(model.model())), default=0), parts
        )
        for scope, part in zip(found, parts):
            scope.block.add_component(_free_name(scope.block), part.block)
            for original in part.originals:
                original.deactivate()
            for note in part.notes:
                logger.info("%s: %s", self.name, note)
        attach_record(record)
        return ReverseTransformationToken(type(self), model, [], {"record": record})

    def _write(self, scope: Scope, options: dict[str, Any], sets: dict[Any, list[Any]]) -> Part:
        block = Block(concrete=True)
        try:
            draft = self.formulate(scope, **options)
        except Infeasible:
            return Part.infeasible(block, scope.rewritten, scope.block.name)
        writer = BlockWriter(scope.reading, draft, scope.rewritten)
        writer.write(block)
        self.finish(block, writer)
        prefix = "" if scope.parent is None else f"{scope.block.name}:"
        sets.update({prefix + label: members for label, members in writer.sets().items()})
        return Part.written(block, writer)

    def _reverse(self, model: Any, token: Any) -> None:
        if not isinstance(token, ReverseTransformationToken) or token.transformation is not type(self):
            raise OptionError(f"reverse takes the token that apply_to of {self.name} returned, got {token!r}.")
        record, present = token.reverse_dict["record"], records(model.model())
        if not any(record is other for other in present):
            raise OptionError(f"This token is for another model than '{model.name}', or has been used already.")
        blocks = {id(part.block) for part in record.parts}
        for later in present:
            if any(id(item.parent_block()) in blocks for part in later.parts for item in part.originals):
                raise OptionError(f"{later.name} has since rewritten the rows of {self.name}. Reverse that first.")
        for part in record.parts[1:]:
            if part.block.parent_block().transformation_block is not None:
                raise OptionError(
                    f"A GDP transformation has since rewritten '{part.block.parent_block().name}', so {self.name} "
                    "cannot be reversed. Start again from a clone of the original model."
                )
        for part in record.parts:
            part.block.parent_block().del_component(part.block)
            for original in part.originals:
                original.activate()


def _free_name(block: Any) -> str:
    name, number = "sepnc", 1
    while hasattr(block, name):
        number += 1
        name = f"sepnc_{number}"
    return name
