"""The best state of a fit in progress, kept in a JSON file so that the fit can resume."""

import base64
import hashlib
import json
import time
import warnings
from collections import Counter
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from rheoexport.aliases import Json
from rheoexport.errors import InputError
from rheoexport.files import PathLike, atomic, check_writable
from rheoexport.law import Law
from rheoexport.mpi import is_root, on_first_rank
from rheoexport.training.evidence.profile import Point
from rheoexport.training.fitting.fit import Fit
from rheoexport.training.fitting.settings import Settings
from rheoexport.training.models import AUTO, MODELS, name_of
from rheoexport.training.models.protocol import TrialLaw
from rheoexport.training.models.scales import Scales
from rheoexport.training.objectives.protocol import DataObjective
from rheoexport.training.objectives.trial import Trial

_VERSION = 1
_INTERVAL = 2.0  # seconds between writes: little work to lose, and little time spent writing
_ARRAYS = ("sizes", "spread")
_OF_A_POINT = (*_ARRAYS, "log_n", "score", "unbounded_score", "left", "pull", "width")
_SAME_FINGERPRINT = 1e-5  # above what solver tolerances and the number of ranks change


class Checkpoint:
    """What an earlier run on the same data, from the same start, with the same settings reached.

    Its stages are ``"search"``, while the size is chosen, and ``"fit"`` after that. A fit with
    unknowns keeps its `points` instead. With no path nothing is written.
    """

    def __init__(
        self, path: PathLike | None, objective: DataObjective, start: str | None, settings: Settings
    ) -> None:
        self._path = None if path is None else Path(path)
        self._objective, self._settings = objective, settings
        # More evaluations, or more members, may be asked of an earlier run.
        self._identity = [objective.source.digest, start, asdict(settings) | {"max_evaluations": 0}]
        if objective.source.provenance.get("controlled") == "stress":
            self._identity.append("stress was set")
        self._state: Json = {}
        self._written = time.monotonic()
        if path is not None:
            self._state, aside = on_first_rank(lambda: self._read(check_writable(path)))
            if aside:
                warnings.warn(
                    f"{path} is from other data, settings or code. It is kept as {aside}; this "
                    "fit starts afresh.",
                    stacklevel=4,
                )
        self._earlier_solves = Counter[str](self._state.get("solves", {}))

    def _read(self, path: Path) -> tuple[Json, Path | None]:
        """The state, and where the file was moved if it belongs to another fit."""
        try:
            text = path.read_bytes()
        except FileNotFoundError:
            with atomic(path) as scratch:  # fail now, if at all, and not after hours of work
                scratch.touch()
            path.unlink()
            return {}, None
        except OSError as error:
            raise InputError(f"{path}: cannot be read ({error.strerror}). Remove it.") from None
        try:
            record = json.loads(text)
            state, ours = dict(record["state"]), self._objective.source.fingerprint
            if self._settings.model == AUTO and _from_before_auto(record):
                record["identity"][2]["model"] = AUTO
            if (record["version"], record["identity"]) == (
                _VERSION,
                self._identity,
            ) and np.allclose(state.get("fingerprint", ours), ours, rtol=_SAME_FINGERPRINT, atol=0):
                return state, None
        except (LookupError, TypeError, ValueError):
            pass
        aside = path.with_name(f"{path.name}.{hashlib.sha256(text).hexdigest()[:8]}")
        return {}, path.replace(aside)

    @property
    def solves(self) -> Counter[str]:
        """The forward solves of this run and of those that it resumes."""
        return self._earlier_solves + self._objective.solves

    def saved(self, stage: str) -> Fit | None:
        if stage not in self._state:
            return None
        record, settings = self._state[stage], self._settings
        try:
            law, *rivals = map(self._law, (record, *record.get("rivals", ())))
        except KeyError:  # of a network that an earlier release started from another model
            return None
        finished = self._state.get("finished", 0) if stage == "fit" else 0
        counted = +Counter(record.get("evaluations", {settings.optimizer: int(finished)}))
        fit = Fit(law, record["noise"], counted, rivals=tuple(rivals))
        fit = replace(fit, notes=tuple(record.get("notes", ())))
        return replace(fit, failure=None) if finished else fit

    def _law(self, record: Json) -> TrialLaw:
        ranges, log_stress = record["model"]["scales"]
        scales = Scales(
            {name: (low, high) for name, (low, high) in ranges},
            log_stress,
            {name: (usual, other) for name, (usual, other) in record.get("axes", {}).items()},
            frozenset(record.get("switched", ())),
        )
        family = MODELS[record["family"]] if "family" in record else self._settings.family
        model = family.from_json(record["model"], scales, self._settings.options)
        return TrialLaw(model, np.array(record["weights"]))

    @property
    def wild(self) -> np.ndarray:
        """The rows that have no weight in the saved stages."""
        return np.array(self._state.get("wild", ()), dtype=int)

    def start_again(self, wild: np.ndarray) -> None:
        """Forget the stages and members, which were fitted with other rows."""
        self._state = {}
        self._update({"wild": wild.tolist(), "solves": self.solves})

    def save(self, stage: str, fit: Fit) -> None:
        record = _record(fit.law) | {
            "rivals": list(map(_record, fit.rivals)),
            "noise": float(fit.noise),
            "evaluations": fit.evaluations,
            "notes": fit.notes,
        }
        finished = fit.evaluations.total() if fit.failure is None else 0
        self._update({stage: record, "finished": finished, "solves": self.solves})

    def points(self, stage: str) -> list[Point]:
        return [self._point(record) for record in self._state.get(stage, ())]

    def _point(self, record: Json) -> Point:
        values: Json = {x: np.array(record[x]) if x in _ARRAYS else record[x] for x in _OF_A_POINT}
        return Point(Trial(self._law(record), np.array(record["logs"])), **values)

    def save_points(self, stage: str, points: list[Point]) -> None:
        records = [
            _record(point.trial.law)
            | {"logs": point.trial.logs.tolist()}
            | {name: np.asarray(getattr(point, name)).tolist() for name in _OF_A_POINT}
            for point in points
        ]
        self._update({stage: records, "solves": self.solves})

    @property
    def members(self) -> dict[int, Law]:
        """The members of the ensemble that are done, by number."""
        return {int(k): Law(base64.b64decode(x)) for k, x in self._state.get("members", {}).items()}

    def save_member(self, number: int, member: Law) -> None:
        encoded = {str(number): base64.b64encode(member.file.data).decode()}
        self._update({"members": self._state.get("members", {}) | encoded})

    def _update(self, changes: Json) -> None:
        self._state = self._state | changes | {"fingerprint": self._objective.source.fingerprint}
        if time.monotonic() - self._written > _INTERVAL:
            self.write()

    def write(self) -> None:
        """A disk that fails in the middle of a fit costs its checkpoint, and not the fit."""
        self._written = time.monotonic()
        if not (self._path and self._state and is_root()):
            return
        record = {"version": _VERSION, "identity": self._identity, "state": self._state}
        try:
            with atomic(self._path) as scratch:
                scratch.write_text(json.dumps(record))
        except InputError as error:
            warnings.warn(f"the fit goes on without its checkpoint. {error}", stacklevel=2)

    def remove(self) -> None:
        if self._path and is_root():
            self._path.unlink(missing_ok=True)


def _from_before_auto(record: Json) -> bool:
    """Whether it was written when ``convex`` was the default. Such a file names no family."""
    stages = [record["state"][name] for name in ("search", "fit") if name in record["state"]]
    unnamed = bool(stages) and not any("family" in stage for stage in stages)
    return record["identity"][2]["model"] == "convex" and unnamed


def _record(law: TrialLaw) -> Json:
    scales = law.model.scales
    return {
        "family": name_of(law.model),
        "model": law.model.to_json() | {"scales": [list(scales.ranges.items()), scales.log_stress]},
        "axes": scales.axes,
        "switched": sorted(scales.switched),
        "weights": law.weights.tolist(),
    }
