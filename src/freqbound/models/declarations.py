"""The states and parameters of a model while it is traced: its own, and those its blocks add."""

from collections.abc import Collection
from dataclasses import replace

from freqbound.errors import ModelError
from freqbound.models.definition import Model, Parameter, Values
from freqbound.models.symbol import Symbol
from freqbound.symbolic.graph import FALSE, TRUE, Expr, lift, substitute, var


class Declarations:
    """What is added can be read by name from `x` and `p`, which still unpack as declared."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.x = Values("state", {name: Symbol(var(f"x.{name}")) for name in model.states})
        names = (*model.parameters, "nominal_hz")
        self.p = Values("parameter", {name: Symbol(var(f"p.{name}")) for name in names})
        #: The initial value and the rate of each added state.
        self.initial: dict[str, Expr] = {}
        self.rates: dict[str, Expr] = {}
        self.parameters: dict[str, Parameter] = {}
        #: What the blocks ask of the parameters, each with the message for when it cannot hold.
        self.requirements: dict[Expr, str] = {}
        self.blocks: set[str] = set()
        #: The name of the block that is being traced, and an underscore.
        self.prefix = ""

    def add_state(self, name: str, initial: Expr) -> str:
        """Return the state's full name, which is numbered if it was taken."""
        name = unused(self.prefix + name, vars(self.x))
        self.initial[name] = initial
        setattr(self.x, name, Symbol(var(f"x.{name}")))
        return name

    def add_parameter(self, name: str, parameter: Parameter) -> Symbol:
        """A parameter of this name that the model declares itself is used as it is."""
        name = self.prefix + name
        if name in self.parameters:
            raise ModelError(f"two blocks have a parameter named {name}. Rename one of them.")
        if name not in self.model.parameters:
            self.parameters[name] = parameter
            setattr(self.p, name, Symbol(var(f"p.{name}")))
        return self.p[name]

    def drop_parameter(self, node: Expr) -> None:
        """What is required of it is then required of its default."""
        name = node.data.removeprefix("p.")
        if parameter := self.parameters.pop(name, None):
            delattr(self.p, name)
            before, self.requirements = self.requirements, {}
            tests = substitute(before, {node: lift(float(parameter.default))})
            for test, message in zip(tests, before.values(), strict=True):
                self.require(test, message)

    def require(self, test: Expr, message: str) -> None:
        if test is FALSE:
            raise ModelError(message)
        if test is not TRUE:
            self.requirements.setdefault(test, message)

    def added_rates(self) -> list[Expr]:
        for name in self.initial:
            if name not in self.rates:
                raise ModelError(f"the state {name} has no derivative. Call its `moves(rate)`.")
        return [self.rates[name] for name in self.initial]

    def whole_model(self) -> Model:
        if not (self.initial or self.parameters):
            return self.model
        states = [*self.model.states, *self.initial]
        return replace(
            self.model, states=states, parameters={**self.model.parameters, **self.parameters}
        )


def unused(name: str, taken: Collection[str]) -> str:
    """`name`, or else the first of name_2, name_3, … that is free."""
    found, count = name, 1
    while found in taken:
        count += 1
        found = f"{name}_{count}"
    return found
