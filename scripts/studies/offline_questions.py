"""Contrasts, predictions and effects on public files, against statsmodels and marginaleffects."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from odlasso import OnlineDebiasedLasso
from odlasso._arrays import Floats
from odlasso._families.family import GLM_FAMILIES

HEADER = [
    *("File", "Family", "Errors", "Contrast", "Prediction intervals", "Effects"),
    *("Contrast's error", "Predictions' errors", "Effects' errors"),
]
_WINDOW, _N_PREDICTED = 500, 200


def _bank(folder: Path) -> pd.DataFrame:
    table = pd.read_csv(folder / "bank-additional-full.csv", sep=";")
    return table.assign(y=1.0 * (table.y == "yes"), arm=table.poutcome)


def _bike(folder: Path) -> pd.DataFrame:
    table = pd.read_csv(folder / "bike-hour.csv")
    arm = table.weathersit.map({1: "clear", 2: "mist", 3: "rain", 4: "rain"})
    return table.assign(y=1.0 * table.cnt, arm=arm, hour=table.hr.map("h{:02}".format))


def _ames(folder: Path) -> pd.DataFrame:
    table = pd.read_csv(folder / "ames_housing.csv")
    names = {"Gr Liv Area": "area", "Year Built": "year", "Overall Qual": "quality"}
    arm = table["Kitchen Qual"].replace({"Po": "TA", "Fa": "TA"})
    return table.rename(columns=names).assign(y=table.SalePrice / 1000, arm=arm)


_FILES = {
    "Bank": (_bank, "y ~ arm * (age + np.log(campaign) + contact) + euribor3m + job"),
    "Bike": (_bike, "y ~ arm * (temp + I(temp**2) + workingday) + yr + hour"),
    "Ames": (_ames, "y ~ arm * (np.log(area) + quality) + year + Street"),
}


@dataclass(frozen=True)
class Comparison:
    """The rows are shuffled, and streamed in windows. Gaps are in offline standard errors."""

    file: str
    family: str
    cov_type: str

    def fitted(self, folder: Path) -> tuple[OnlineDebiasedLasso, Any, pd.DataFrame]:
        import statsmodels.api as sm
        import statsmodels.formula.api as smf

        read, formula = _FILES[self.file]
        table = read(folder).sample(frac=1, random_state=0).reset_index(drop=True)
        table = table.astype(dict.fromkeys(table.select_dtypes(object), "category"))
        options: dict[str, Any] = {"family": self.family, "cov_type": self.cov_type}
        model = OnlineDebiasedLasso(formula=formula, treatment="arm", anytime=False, **options)
        for start in range(0, len(table), _WINDOW):
            model.partial_fit(table[start : start + _WINDOW])
        offline = smf.ols(formula, table)
        if self.family in GLM_FAMILIES:
            offline = smf.glm(formula, table, family=getattr(sm.families, self.family.title())())
        return model, offline.fit(cov_type="HC1" if self.cov_type == "hc" else "nonrobust"), table

    def linear_questions(
        self, model: OnlineDebiasedLasso, offline: Any, table: pd.DataFrame
    ) -> dict[str, Floats]:
        """Gaps, and ratios of errors. A robust interval is judged by its centre."""
        _, second, third = sorted(table.arm.unique())
        ours = model.contrast({f"arm[{second}]": 1, f"arm[{third}]": -1})
        theirs = offline.t_test(f"arm[T.{second}] - arm[T.{third}]")
        rows, link = table[:_N_PREDICTED], np.vectorize(float)
        predicted = offline.get_prediction(rows)
        bounds, wanted = model.predict_interval(rows), predicted.conf_int()
        if self.family in GLM_FAMILIES:
            link = np.vectorize(GLM_FAMILIES[self.family].link.eta)
        bounds, wanted = link(bounds), link(wanted)
        gaps = bounds - wanted
        if self.cov_type == "hc":
            gaps = gaps.mean(axis=1, keepdims=True)
        elif self.family == "gaussian":
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "the noise is")
                single = model.predict_interval(rows, "observation") - predicted.conf_int(obs=True)
            gaps = np.hstack([gaps, single])
        return {
            "contrast": np.abs(ours.estimate - theirs.effect) / theirs.sd.item(),
            "predictions": np.abs(gaps) / (np.diff(wanted) / 3.92),
            "contrast's error": ours.std_error / theirs.sd,
            "predictions' errors": np.diff(bounds) / np.diff(wanted),
        }


COMPARISONS = [
    Comparison(file, family, cov_type)
    for file, families in (("Bank", ["binomial"]), ("Bike", ["poisson"]), ("Ames", []))
    for family in ["gaussian", *families]
    for cov_type in ("classical", "hc")
]


def rows(folder: Path) -> Iterator[list[str]]:
    from marginaleffects import avg_comparisons

    for case in COMPARISONS:
        model, offline, table = case.fitted(folder)
        found = case.linear_questions(model, offline, table)
        theirs = avg_comparisons(offline, variables={"arm": "reference"}).sort("contrast")
        ours = model.summary().to_frame("effects").reset_index().sort_values("arm")
        errors = theirs["std_error"].to_numpy()
        effects = np.abs(ours.difference - theirs["estimate"].to_numpy()) / errors
        gaps = found["contrast"], found["predictions"], effects
        ratios = found["contrast's error"], found["predictions' errors"], ours.std_error / errors
        yield [
            *(case.file, case.family, f"`{case.cov_type}`"),
            *(f"{np.max(of):.3f}" for of in gaps),
            *(
                " to ".join(dict.fromkeys(f"{end:.2f}" for end in (np.min(of), np.max(of))))
                for of in ratios
            ),
        ]
