"""Give the reference what only an imported class shows, and not its source."""

import inspect

import equinox as eqx
import griffe

import kfjax as kf

PUBLIC = {
    f"{found.__module__}.{found.__name__}": found
    for module in (kf, kf.adaptive)
    for name in module.__all__
    if inspect.isclass(found := getattr(module, name))
}


class InspectClasses(griffe.Extension):
    """Adds the signatures that Equinox generates, and the attributes that a base class lists."""

    def on_class_members(self, *, cls: griffe.Class, **_: object) -> None:
        if (actual := PUBLIC.get(cls.path)) is None or cls.docstring is None:
            return
        text = cls.docstring.value
        users_make_it = "Args:" in text or kf.adaptive.Estimator in actual.__mro__[1:]
        if users_make_it and issubclass(actual, eqx.Module) and "__init__" not in cls.members:
            cls.set_member("__init__", constructor(cls, actual))
        if "Attributes:" not in text:
            bases = (inspect.getdoc(base) or "" for base in actual.__mro__[1:])
            listed = [doc[doc.index("Attributes:") :] for doc in bases if "Attributes:" in doc]
            cls.docstring.value = "\n\n".join([text, *listed[:1]])


def constructor(cls: griffe.Class, actual: type) -> griffe.Function:
    """The `__init__` that the class has at run time."""
    parameters = [
        griffe.Parameter(
            name,
            kind=griffe.ParameterKind[given.kind.name.lower()],
            default=None if given.default is given.empty else repr(given.default),
            annotation=getattr(cls.members.get(name), "annotation", None) or "Any",
        )
        for name, given in inspect.signature(actual.__init__).parameters.items()
    ]
    return griffe.Function("__init__", parameters=griffe.Parameters(*parameters))
