"""What a run on many grids is told. The defaults are the recipe of `pretrained`."""

import dataclasses
import json
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from softsplit.cases.lists import is_list_file
from softsplit.common.errors import InputError, check_choice, check_count, check_number
from softsplit.oracle.model.settings import FILE_SETTINGS

#: `coupler` scores each coupler from its own features. `graph` also passes messages along the grid.
#: `frontier` scores each move of a search, from those features and from what the search has found.
NETWORKS = ("coupler", "graph", "frontier")
#: Compressed features run from 0 to about 6, and the first layer learns best on inputs near 1.
INPUT_SCALE = 0.5

#: None of these is, contains, or comes from the same source as a held-out grid of the large suite. That rules out
#: the PEGASE, RTE, Polish and SDET families. `__api` cases are PGLib's heavily loaded variants.
TRAINING_GRIDS = (
    "case24",
    "case39",
    "case67",
    "pglib_opf_case57_ieee__api",
    "pglib_opf_case60_c",
    "pglib_opf_case73_ieee_rts__api",
    "pglib_opf_case118_ieee",
    "pglib_opf_case118_ieee__api",
    "pglib_opf_case179_goc",
    "pglib_opf_case179_goc__api",
    "pglib_opf_case197_snem__api",
    "pglib_opf_case200_activ__api",
)
#: They choose the best epoch, and are never fitted to.
VALIDATION_GRIDS = ("pglib_opf_case162_ieee_dtc", "pglib_opf_case240_pserc")
#: The recipe of `pretrained-v2`, and the defaults of the `frontier` network. It leaves out the GOC family too.
FRONTIER_RECIPE: dict[str, Any] = {
    "grids": (
        *(case for case in TRAINING_GRIDS if "_goc" not in case),
        "pglib_opf_case240_pserc",
        "pglib_opf_case240_pserc__api",
    ),
    "validation_grids": ("pglib_opf_case162_ieee_dtc", "pglib_opf_case162_ieee_dtc__api"),
    "layouts": 32,
    "episodes": 2304,
    "validation_episodes": 160,
    "epochs": 10,
}


@dataclass(frozen=True)
class TransferSettings:
    """How one network is trained on many grids and layouts.

    Attributes:
        grids: Names of cases, or case files.
        validation_grids: Those whose validation split chooses the best epoch. The default is `VALIDATION_GRIDS`
            with the default `grids`, and otherwise `grids` themselves.
        layouts: Seeded layouts per grid.
        episodes: Costly episodes to price by LP, over all grids and layouts.
        validation_episodes: The same for validation.
        epochs: Passes over the priced states.
        learning_rate: The highest; it falls to zero along a cosine.
        network: `coupler`, `graph` or `frontier`.
        width: Units in each hidden layer of the network per coupler.
        seed: For layouts, episodes and weights.
        study: Arguments of the environment, such as `preset`, `loading` or `layout`, that hold for every grid.
            Without any, each layout draws its own mode, settings and contingencies.
    """

    grids: tuple[str, ...] = TRAINING_GRIDS
    validation_grids: tuple[str, ...] = ()
    layouts: int = 40
    episodes: int = 9600
    validation_episodes: int = 320
    epochs: int = 16
    learning_rate: float = 3e-3
    network: str = "coupler"
    width: int = 96
    seed: int = 0
    study: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        grids = _names("grids", self.grids)
        if not grids:
            raise InputError("grids is empty. Name at least one case to train on.")
        default = VALIDATION_GRIDS if grids == TRAINING_GRIDS else grids
        object.__setattr__(self, "grids", grids)
        object.__setattr__(self, "validation_grids", _names("validation_grids", self.validation_grids) or default)
        for name in ("layouts", "episodes", "validation_episodes", "epochs", "width"):
            check_count(name, getattr(self, name))
        check_count("seed", self.seed, 0)
        check_number("learning_rate", self.learning_rate, positive=True)
        check_choice("network", self.network, NETWORKS)
        for name in sorted(_CHOSEN_BY_TRAINING & set(self.study)):
            raise InputError(f"A run on many grids takes no {name}: it chooses its own episodes. Leave it out.")

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "TransferSettings":
        """Settings from some of their fields, with a clear error for a name that is none."""
        for name in given:
            check_choice("setting", name, (item.name for item in dataclasses.fields(cls)))
        return cls(**given)

    def storable(self) -> "TransferSettings":
        """These settings as plain data, with files by their full paths, so that a run resumes from any folder."""
        try:
            study = json.loads(json.dumps(dict(self.study), default=os.path.abspath))
        except TypeError as error:
            raise InputError("A run stores its study. Give a plan as its file, and a variation as a dict.") from error
        lists = {
            name: os.path.abspath(os.path.expanduser(study[name]))
            for name in FILE_SETTINGS
            if is_list_file(study.get(name))
        }
        return dataclasses.replace(
            self,
            grids=tuple(map(_located, self.grids)),
            validation_grids=tuple(map(_located, self.validation_grids)),
            study=study
            | {name: _located(study[name]) for name in ("plan", "costs", "dc", "weight") if name in study}
            | lists,
        )


_CHOSEN_BY_TRAINING = {"case", "env", "horizon", "observation", "split", "timeseries", "dispatch", "costly_only"}


def _names(setting: str, given: Any) -> tuple[str, ...]:
    """Cases from a list or a comma-separated string."""
    if not isinstance(given, str | list | tuple):
        raise InputError(f"{setting} must be a list of cases, not {given!r}.")
    words = given.split(",") if isinstance(given, str) else given
    return tuple(dict.fromkeys(str(word).strip() for word in words if str(word).strip()))


def _located(name: Any) -> Any:
    """A file's full path, or anything else as it is."""
    return os.path.abspath(name) if isinstance(name, str) and os.path.exists(name) else name
