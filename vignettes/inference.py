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

fit = mgam("y ~ s(dose) + s(age) + s(idle) | rff(lon, lat)", data)
fit.summary()

# %% [markdown]
# ## Where the p-values come from
#
# The gate is tuned until the regimes differ, so on its own rows they differ even in pure noise.
# `differs` therefore does not compare the regimes. It asks whether a term's effect varies over the
# gate's variables, which owes nothing to the tuning. When you look at every term, quote `Holm p`.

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
# The gate was learned again without each third of the rows. A `jaccard` near 1 means that the same
# rows came together each time.

# %%
fit.stability()

# %% [markdown]
# ## Checks, tables and files

# %%
fit.check().drop(columns="advice")

# %%
fit.plot_diagnostics()

# %%
latex = fit.summary(regime=1, ci="bayes").as_latex()
fit.report("report.html")
fit.save("model.mgam")
load("model.mgam")

# %% [markdown]
# ## What not to conclude
#
# - Bands use every row and take the regimes as given. They are no test that regimes differ: on the
#   gate's own rows, two bands can part by chance. Use the `differs` p-value.
# - A large p-value is no evidence that a curve is flat, least of all in a small regime.
# - Trying several formulas or seeds and reporting the best flatters the p-values. They hold for
#   one analysis that was chosen beforehand.
