"""The other learners, each as a function from training rows to a fitted model."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from common import SETS, rmse, timed
from interpret.glassbox import ExplainableBoostingRegressor
from sklearn.compose import TransformedTargetRegressor
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LassoCV
from sklearn.model_selection import train_test_split
from sklearn.neural_network import MLPRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from xgboost import XGBRegressor


def xgboost(x: pd.DataFrame, y: pd.Series) -> Any:
    x_fit, x_stop, y_fit, y_stop = train_test_split(x, y, test_size=0.1, random_state=0)
    model = XGBRegressor(
        n_estimators=5000,
        max_depth=7,
        learning_rate=0.05,
        subsample=0.8,
        colsample_bytree=0.8,
        early_stopping_rounds=50,
        n_jobs=2,
    )
    return model.fit(x_fit, y_fit, eval_set=[(x_stop, y_stop)], verbose=False)


def mlp(x: pd.DataFrame, y: pd.Series) -> Any:
    network = MLPRegressor(
        hidden_layer_sizes=(128, 128), early_stopping=True, max_iter=300, random_state=0
    )
    model = TransformedTargetRegressor(
        make_pipeline(StandardScaler(), network), transformer=StandardScaler()
    )
    return model.fit(x, y)


PEERS = {
    "LASSO": lambda x, y: make_pipeline(StandardScaler(), LassoCV(max_iter=5000)).fit(x, y),
    "random forest": lambda x, y: RandomForestRegressor(
        200, max_features="sqrt", n_jobs=2, random_state=0
    ).fit(x, y),
    "MLP": mlp,
    "XGBoost": xgboost,
    "EBM": lambda x, y: ExplainableBoostingRegressor(outer_bags=2, n_jobs=2).fit(x, y),
}


def fit_peer(peer: str, name: str, train: pd.DataFrame) -> tuple[Callable[..., Any], float]:
    """A function that predicts rows, and the seconds of fitting."""

    def covariates(data: pd.DataFrame) -> pd.DataFrame:
        x = data.drop(columns=SETS[name][0])
        return x.assign(frequency=np.log(x["frequency"])) if name == "airfoil" else x

    model, seconds = timed(PEERS[peer], covariates(train), train[SETS[name][0]])
    return lambda rows: model.predict(covariates(rows)), seconds


def run_peer(peer: str, name: str, train: pd.DataFrame, test: pd.DataFrame) -> tuple[float, float]:
    """The test RMSE and the seconds of fitting."""
    predict, seconds = fit_peer(peer, name, train)
    return rmse(predict(test), test[SETS[name][0]]), seconds
