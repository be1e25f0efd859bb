# %% [markdown]
# # Getting started
#
# This goes from a data frame to a report. To follow with your own data, replace the next cell's
# frame with `pandas.read_csv(...)`, and the column names in the formulas with yours.

# %%
from mgamstat import compare, datasets, mgam

homes = datasets.california().sample(frac=1, random_state=0)
train, test = homes[:4000], homes[4000:]
train.head(3)

# %% [markdown]
# ## A plain GAM
#
# Each `s()` is a smooth curve, and the data choose how smooth.

# %%
terms = "MedHouseVal ~ s(MedInc) + s(HouseAge) + s(log(AveOccup))"
plain = mgam(terms, train)
plain.summary()

# %% [markdown]
# An `edf` near 1 is a straight line, and a larger one is a more flexible curve. A p-value asks
# whether the curve is flat. With thousands of rows nearly nothing is, so look at the sizes.

# %%
plain.effect_sizes()

# %% [markdown]
# Each row is the change from a variable's first quartile to its third. The curves show the rest.

# %%
plain.plot_effects()

# %% [markdown]
# Each curve shows how the prediction moves with one variable while the others stay fixed. It
# averages zero over the rows, so read differences along it, not its height. The ticks at the foot
# show where the data are.
#
# ## Let the curves differ from place to place
#
# A gate after the bar adds two things: a surface for the level of prices from place to place, and
# regimes, each with its own curves.

# %%
mixture = mgam(terms + " | rff(Longitude, Latitude)", train, regimes=2)
mixture.findings()

# %%
mixture.plot_effects(["MedInc", "HouseAge", "AveOccup"])

# %% [markdown]
# A term with no evidence of differing is drawn as one curve. Leave out `regimes=2` and
# cross-validation chooses the number, which may be one.
#
# ## Is it better?
#
# Judge on rows that no model has seen. A `difference` whose interval lies below zero is a real gain
# over the first model. The second has the surface without regimes, and shows what each part adds.

# %%
level = mgam(terms + " + surface(Longitude, Latitude)", train)
compare(plain, level, mixture, data=test).drop(columns=["formula", "family", "aic"])

# %%
mixture.predict(test.head(3), interval="prediction")

# %% [markdown]
# ## The report
#
# This writes one HTML file with the findings, figures, checks and a methods paragraph.

# %%
mixture.report("report.html", title="House values in California")

# %% [markdown]
# ## What not to conclude
#
# - A curve is an association, given the other terms. It is not the effect of changing a variable.
# - Nearly all of the gain is the surface's: prices differ by place. It is the terms that differ
#   which speak for the regimes.
# - Regimes are a summary that predicts well. They need not be natural kinds.
