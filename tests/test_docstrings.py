"""The public mathematics documents every parameter and result, in `Args:` and `Returns:`."""

import inspect
import re
from importlib import import_module

import pytest

MODULES = ("sumcast.data", "sumcast.models", "sumcast.reconcile", "sumcast.scores", "sumcast.var")


def public_names():
    """Each public function and class, and the methods and properties that Sumcast gives a class."""
    for module in map(import_module, MODULES):
        for name in module.__all__:
            found = getattr(module, name)
            yield pytest.param(found, id=name)
            if inspect.isclass(found):
                for member, value in inspect.getmembers(found, is_ours):
                    if not member.startswith("_"):
                        yield pytest.param(value, id=f"{name}.{member}")


def is_ours(member):
    function = member.fget if isinstance(member, property) else member
    return inspect.isfunction(function) and function.__module__.startswith("sumcast.")


def section(docstring, heading):
    found = re.search(rf"(?m)^{heading}:\n((?:    .*\n?)+)", docstring)
    return found[1] if found else ""


def faults(subject):
    """What the docstring of `subject` lacks, or has that it should not."""
    # Not `inspect.getdoc`, which would let a class pass on the docstring of its base.
    docstring = inspect.cleandoc(subject.__doc__ or "")
    if not docstring:
        return ["no docstring"]
    if isinstance(subject, property) or (
        inspect.isclass(subject) and issubclass(subject, Exception)
    ):
        return []
    signature = inspect.signature(subject)
    parameters = [name for name in signature.parameters if name != "self"]
    documented = re.findall(r"(?m)^    \*{0,2}(\w+): \S", section(docstring, "Args"))
    found = [f"{name} is undocumented" for name in parameters if name not in documented]
    found += [f"{name} is no parameter" for name in documented if name not in parameters]
    returns = not inspect.isclass(subject) and signature.return_annotation is not None
    if returns and not section(docstring, "Returns"):
        found.append("the result is undocumented")
    return found


@pytest.mark.parametrize("subject", list(public_names()))
def test_public_names_document_their_parameters_and_results(subject):
    assert faults(subject) == []


def test_inherited_methods_and_properties_are_checked():
    checked = {each.id for each in public_names()}
    assert {"nrmse", "VAR", "VAR.hindcast", "SVR.fit", "SingleIndex.ranking"} <= checked


def test_a_docstring_that_has_fallen_behind_is_caught():
    def scale(power, *, capacity) -> float:
        """Divide `power` by `capacity`.

        Args:
            power: In MW. Its continuation line is no entry:
                capacity: in MW.
            size: In MW.
        """

    assert faults(scale) == [
        "capacity is undocumented",
        "size is no parameter",
        "the result is undocumented",
    ]
    assert faults(lambda: None) == ["no docstring"]
