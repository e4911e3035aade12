"""What makes two runs the same run, so that one may resume the other."""

import json
from dataclasses import dataclass, field, fields

from dgm.core.options import Options
from dgm.runtime.store import strict_json


@dataclass(frozen=True)
class Identity:
    method: str
    parameters: dict[str, object]
    #: Hashes of the inputs' bytes. Version 1 of the run format has no others.
    inputs: dict[str, str]
    #: Hashes of what was read from the inputs, by role.
    parsed: dict[str, str] | None = None
    algorithm: int = 1


@dataclass(frozen=True)
class Request:
    """The run that is asked for."""

    method: str
    algorithm: int
    options: Options
    raw: dict[str, str] = field(default_factory=dict)
    parsed: dict[str, str] = field(default_factory=dict)
    #: Whether other inputs add to the folder's result, as for an index.
    grows: bool = False

    def identity(self) -> Identity:
        parameters = {name: value for name, value in vars(self.options).items() if name not in self.options.may_change}
        return Identity(self.method, json.loads(strict_json(parameters)), {}, self.parsed, self.algorithm)

    def difference(self, stored: Identity | None) -> str | None:
        """How a stored run differs from this one, if it does."""
        if stored is None:
            return "its work folder is gone, so it cannot be resumed"
        if stored.method != self.method:
            return f"of dgm {stored.method}"
        # A run from before an option was added had that option's default, unless the options say otherwise.
        defaults = json.loads(strict_json({option.name: option.default for option in fields(self.options)}))
        defaults |= self.options.before_it_was_added
        for name, value in self.identity().parameters.items():
            if (earlier := stored.parameters.get(name, defaults[name])) != value:
                return f"{name} was {earlier!r}, and is now {value!r}"
        if stored.algorithm != self.algorithm:
            return f"made by version {stored.algorithm} of the algorithm, which is now at {self.algorithm}"
        theirs = stored.inputs if stored.parsed is None else stored.parsed
        ours = self.raw if stored.parsed is None else self.parsed
        changed = [role for role in {**ours, **theirs} if theirs.get(role) != ours.get(role)]
        return f"its {changed[0]} input was different" if changed and not self.grows else None
