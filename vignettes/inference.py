# %% [markdown]
# # Inference and reports
#
# Here the truth is known. The curve in `dose` is twice as steep in the east as in the west, `age`
# acts alike everywhere, and `idle` does nothing.

# %%
import numpy as np
import pandas as pd

from mgamstat import load, mgam

rng = np.random.default_rng(1)
data = pd.DataFrame(rng.random((3000, 5)), columns=["lon", "lat", "dose", "age", "idle"])
steepness = np.where(data["lon"] > 0.5, 4, 2)
data["y"] = steepness * np.sqrt(data["dose"]) + np.sin(4 * data["age"]) + rng.normal(0, 0.4, 3000)

fit = mgam("y ~ s(dose) + s(age) + s(idle) | rff(lon, lat)", data, holdout=0.3)
fit.summary()

# %% [markdown]
# ## Where the p-values come from
#
# The gate is tuned until the regimes differ, so on its own rows they differ even in pure noise.
# The tests therefore use only the held-out rows. A larger `holdout` gives them more power, and the
# gate fewer rows. When you look at every term, quote `Holm p`.

# %%
fit.summary(regime=1)

# %% [markdown]
# ## Bands
#
# A pointwise band is right at 95% of the points on average. To say something about a whole curve,
# such as that it rises throughout, use a simultaneous band.

# %%
fit.plot_effects("dose", derivative=True, simultaneous=True)

# %%
fit.effect_difference(1, 2, "dose", simultaneous=True, at=[0.05, 0.5, 0.95])

# %% [markdown]
# Both curves are centred, so their difference crosses zero. It shows a difference of shape.
#
# ## How stable are the regimes?
#
# `refit="gate"` learns the gate again in each replicate. A `jaccard` near 1 means that the same
# rows come together each time. Ten replicates keep this page quick; intervals need hundreds.

# %%
fit.bootstrap(10, refit="gate").stability

# %% [markdown]
# ## Checks, tables and files

# %%
fit.check().drop(columns="advice")

# %%
fit.plot_diagnostics()

# %%
latex = fit.summary(regime=1, ci="bootstrap").as_latex()
fit.report("report.html")
fit.save("model.mgam")
load("model.mgam")

# %% [markdown]
# ## What not to conclude
#
# - Bands use every row and take the regimes as given. They are no test that regimes differ: on the
#   gate's own rows, two bands can part by chance. Use the `differs` p-value.
# - A large p-value is no evidence that a curve is flat, least of all in a small regime.
# - Trying several formulas or seeds and reporting the best spends the held-out rows. The p-values
#   hold for one analysis that was chosen beforehand.
