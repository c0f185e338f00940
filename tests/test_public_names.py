import inspect

import pytest

import maintlab
import maintlab.report


def results(kind=None):
    inner = (kind or maintlab.Result).__subclasses__()
    return {found for child in inner if child.__module__.startswith("maintlab.") for found in {child} | results(child)}


def test_every_result_class_can_be_imported():
    named = [getattr(maintlab, name) for name in maintlab.__all__]
    named += [getattr(module, name) for module in filter(inspect.ismodule, named) for name in module.__all__]
    assert len(results()) > 20
    assert not results() - {thing for thing in named if isinstance(thing, type)}


def test_an_unknown_name_is_an_attribute_error():
    with pytest.raises(AttributeError, match="planify"):
        maintlab.planify  # noqa: B018
