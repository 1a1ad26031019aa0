"""How to read the target, and the loss that its values choose."""

from typing import NamedTuple

import numpy as np

from scot._io.cells.table import listed, number_label, quoted
from scot._io.cells.text import read_truth
from scot._io.matrix.categories import count_levels, find_level, in_declared_order
from scot._io.matrix.encoding import Feature, Kind
from scot._io.matrix.everywhere import Everywhere
from scot._util.errors import InputError


class Target(NamedTuple):
    feature: Feature
    loss: str
    classes: tuple[str, ...] | None = None


def agree_target(everywhere: Everywhere, target: Feature, loss: str, reference: str | None) -> Target:
    """A `reference` is the class that the others are compared with."""
    name, labels = quoted(target.column), _labels(everywhere, target)
    if loss == "multinomial" or (loss == "auto" and target.kind is Kind.CATEGORY and len(labels) > 2):
        return _many_classes(everywhere, target, labels, reference)
    if target.kind is Kind.CATEGORY and (len(labels) > 2 or loss not in ("auto", "logistic")):
        if reference is not None and loss != "logistic":
            raise InputError(f"--reference names the target {name}, but the {loss} loss has no classes")
        needs = "two classes or numbers" if loss in ("auto", "logistic") else f"numbers for the {loss} loss"
        raise InputError(f"the target {name} holds the categories {listed(labels)}, but it must hold {needs}")
    if loss not in ("auto", "logistic") or (loss == "auto" and len(labels) > 2):
        return Target(target, "least-squares" if loss == "auto" else loss)
    if len(labels) == 1:
        raise InputError(f"the target {name} has a single class or value, {quoted(labels[0])}; two are needed")
    if len(labels) > 2:
        raise InputError(
            f"the logistic loss needs two classes, but the target {name} has more, such as {listed(labels)}; "
            "if one is a code for a missing value, name it with --missing-value"
        )
    chosen = _classes(target, "logistic", labels, reference)
    assert chosen.classes is not None
    everywhere.say(f"the target {name} has two classes: a logistic model gives the odds of {quoted(chosen.classes[1])}")
    return chosen


def _many_classes(everywhere: Everywhere, target: Feature, labels: list[str], reference: str | None) -> Target:
    name = quoted(target.column)
    if target.kind is Kind.NUMBER:
        labels = list(count_levels(everywhere, [target.column])[target.column])
    if len(labels) == 1:
        raise InputError(f"the target {name} has a single class, {quoted(labels[0])}; two are needed")
    if len(labels) > max(everywhere.count_rows() / 2, 20):
        raise InputError(
            f"the target {name} has {len(labels):,} values, such as {listed(labels)}: too many for classes"
        )
    everywhere.say(f"the target {name} has {len(labels)} classes: a multinomial model scores each of {listed(labels)}")
    return _classes(target, "multinomial", labels, reference)


def _classes(target: Feature, loss: str, labels: list[str], reference: str | None) -> Target:
    if reference is not None:
        labels = sorted(labels, key=find_level(reference, labels, target.column, "--reference").__ne__)
    if target.kind is not Kind.YES_NO:
        target = Feature(target.column, Kind.CATEGORY, tuple(labels))
    return Target(target, loss, tuple(labels))


def _labels(everywhere: Everywhere, target: Feature) -> list[str]:
    """The target's distinct values in order. Three numbers stand for any more."""
    if target.kind is Kind.NUMBER:
        lowest = everywhere.ask(lambda table: np.unique(target.values(table))[:3].tolist())
        return [number_label(value) for value in sorted(set().union(*lowest))[:3]]
    labels = count_levels(everywhere, [target.column])[target.column]
    if target.kind is Kind.YES_NO:
        spelling = {read_truth(label): label for label in labels}
        return [spelling[value] for value in (0.0, 1.0) if value in spelling]
    return in_declared_order(everywhere, target.column, labels)
