"""From each stored format to the next. Pickles of format 1 name version 0.1's private modules."""

import sys
from types import ModuleType
from typing import Any

import numpy as np

_PUBLIC_OBJECTS = {
    "_periodogram": ["periodogram"],
    "_rls": ["RLSPeriodogram"],
    "_selection": ["WindowSelectionCV", "marginal_likelihood_scorer"],
    "_spectrogram": ["Spectrogram", "spectrogram"],
    "_spectrum": ["Spectrum"],
}
_PRIVATE_CLASSES = {
    "_features": ["Features"],
    "_grid": ["Grid"],
    "_likelihood": ["Evidence", "Law"],
    "_models.base": ["Settings"],
    "_models.sparse": ["Sparse"],
    "_models.stationary": ["Stationary"],
    "_models.transient": ["Transient"],
    "_search": ["Candidates"],
}


def answer_to_old_names(package: ModuleType) -> None:
    """Let pickle find every old name. A private class becomes a bare holder of attributes."""
    for path, names in (_PUBLIC_OBJECTS | _PRIVATE_CLASSES).items():
        full_path = f"{package.__name__}.{path}"
        module = sys.modules.setdefault(full_path, ModuleType(full_path))
        for name in names:
            target = getattr(package, name) if path in _PUBLIC_OBJECTS else type(name, (), {})
            setattr(module, name, target)


def _grid(grid: Any) -> dict[str, Any]:
    return {name: getattr(grid, name) for name in ("n_fft", "fs", "is_complex", "chosen")}


def _setup(old: dict[str, Any], false_alarm_rate: float) -> dict[str, Any]:
    settings = dict(vars(old["_model"].settings))
    features = vars(old["_features"])
    is_complex = settings.pop("is_complex")
    rate = settings["false_alarm_rate"]
    return {
        "layout": {"shape": old["_shape"], "is_complex": is_complex, "ragged": old["_ragged"]},
        "options": {
            **settings,
            "model": type(old["_model"]).__name__.lower(),
            "lines": rate is not None,
            "false_alarm_rate": rate or false_alarm_rate,
        },
        "windows": list(old["_candidates"].windows),
        "alphas": old["_candidates"].alphas,
        "per_signal": old["_per_signal"],
        "grid": _grid(old["_grid"]),
        "features": {**features, "columns": [features["columns"].start, features["columns"].stop]},
    }


def from_version_1(state: dict[str, Any], kind: str) -> dict[str, Any]:
    """Return the state that format 2 would have stored."""
    if kind == "spectrum":
        # There, `psd` was a copy of `_rows`, and stays one, since users may have edited it.
        return {**state, "_grid": _grid(state["_grid"]), "_has_window": state["model"] != "sparse"}
    if kind == "estimator":
        names = "_model", "_candidates", "_per_signal", "_grid", "_features", "_shape", "_ragged"
        old = {name: state.pop(name) for name in names if name in state}
        evidence = state.pop("_evidence", None)
        # A fit that failed halfway left only some of them.
        if "alpha_" in state:
            state["_setup"] = _setup(old, state["false_alarm_rate"])
            state["_evidence"] = {**vars(evidence), "law": vars(evidence.law)}
    return state


def from_version_2(state: dict[str, Any], kind: str) -> dict[str, Any]:
    """Return the state that format 3 would have stored."""
    if kind == "spectrum":
        return dict(state, _dims=None, _coords={}, _kept_peaks=None, _false_alarm_rate=0.02)
    if kind == "estimator" and "_setup" in state:
        setup = state["_setup"] = dict(state["_setup"])
        setup["tune"] = "per_signal" if setup.pop("per_signal") else "shared"
        evidence = state.pop("_evidence", None)
        if "alpha_" in state:
            state["_experience"] = {"evidence": evidence, "sums": None}
    return state


def from_version_3(state: dict[str, Any], kind: str) -> dict[str, Any]:
    """Return the state that format 4 would have stored."""
    if kind == "cross-spectrum":
        return dict(state, _own=None)
    if kind == "period":
        # Zoned dates were read by the wall clock if all were over 20 hours apart.
        by_wall_clock = bool(np.diff(state["_samples"][0]).min() > 20 / 24)
        chronology = {"origin": state.pop("_origin"), "by_wall_clock": by_wall_clock}
        return dict(state, _chronology=chronology, _gains=None, _wander=None)
    if kind == "regressor":
        return dict(state, unit=None)
    if kind == "transfer function":
        return dict(state, coherence=None)
    if kind == "spectrogram":
        return dict(state, _periodograms=None, _slow=0.0, _input_times=None)
    return state


def _whole_bins(features: dict[str, Any], is_stationary: bool) -> dict[str, Any]:
    """Bands are the record's own power, and their weights are no longer given by half bins."""
    features = dict(features)
    for name in ("band_weights", "total_weights") if features.get("unsmoothed") else ():
        if (weights := features[name]) is not None:
            features[name] = weights[::2] + weights[1::2]
    has_bands = features["band_names"] is not None or features.get("rebin_edges") is not None
    return dict(features, unsmoothed=is_stationary and has_bands)


def _half_bins(cells: Any, grid: dict[str, Any], n_freqs: int) -> Any:
    """A spectrogram's own power was in the cells between its frequencies."""
    start = (grid["columns"] or (0,))[0]
    # The lower half of a complex spectrum's first bin is the cell at the top.
    places = (np.arange(2 * n_freqs) - 1) // 2 + (start > 0)
    return cells[..., np.minimum(places, cells.shape[-2] - 1), :]


def from_version_4(state: dict[str, Any], kind: str) -> dict[str, Any]:
    """Return the state that format 5 would have stored."""
    if kind == "spectrum":
        details = state["_details"].items()
        state["_details"] = {"own" if name == "halves" else name: each for name, each in details}
        state["_n_fft"] = state["_grid"]["n_fft"]
        if state["model"] == "stationary":
            state["_details"]["adapts"] = np.ones(len(state["_rows"]))
        if state["model"] == "transient":
            details = state["_details"]
            medians = np.median(state["_rows"], axis=1) / np.log(2)
            details["noise_floor"] = np.minimum(details["variance"][:, 0], medians)
    if kind == "spectrogram" and state["_periodograms"] is not None:
        state["_periodograms"] = _half_bins(
            state["_periodograms"], state["_grid"], len(state["freqs"])
        )
    if kind == "estimator" and state.get("fs") == 1:
        # That was the default, which gave way to the input's own rate unless the bands forbade it.
        setup = state.get("_setup")
        is_kept = setup and setup["layout"].get("rate") and setup["grid"]["fs"] == 1
        state["fs"] = state["fs"] if is_kept else None
    if kind == "estimator" and "_setup" in state:
        setup = state["_setup"] = dict(state["_setup"])
        layout = setup["layout"] = dict(setup["layout"])
        names = layout.pop("channel_names", None)
        layout["axis_names"] = [names] if names else []
        is_stationary = setup["options"]["model"] == "stationary"
        setup["features"] = _whole_bins(setup["features"], is_stationary)
        if is_stationary and setup["tune"] != "learned":
            # What it chose suited what an autoregression left, and would now smooth too much.
            setup["tune"] = "per_signal"
        if setup["tune"] != "learned" and (best := state.get("best_estimator_")):
            # Its `alpha` is a number, which now means something else than the search's choice.
            best._setup = type(best._setup).from_plain(setup)
    return state
