# %% [markdown]
# # Temporal regimes in bike sharing
#
# Hourly rentals in Washington, DC, in 2011 (Fanaee-T and Gama, 2013). The response is a count, the
# hour is a cycle and the weather is a factor. We leave out the single hour of heavy rain.

# %%
from mgamstat import datasets, mgam

bikes = datasets.bikeshare().query("weathersit != 'heavy rain/snow'")
terms = "cnt ~ cc(hr) + s(temp) + s(hum) + cc(mnth) + f(weathersit) + f(workingday)"
plain = mgam(terms, bikes, family="poisson")
plain.plot_effects(["hr", "temp", "weathersit"], scale="response")

# %% [markdown]
# `cc(hr)` joins 23:00 smoothly to the next midnight. One daily curve must serve commuters and
# weekend riders alike, and `check()` shows that the counts vary far more than a Poisson allows.

# %%
plain.check().query("not ok")

# %% [markdown]
# ## Regimes
#
# With `cc(hr)` in the gate, a regime can run through midnight. With `f(workingday)`, it can belong
# to one kind of day. The gate also brings a surface, which gives each kind of day its own daily
# curve. The negative binomial takes care of the extra variance.

# %%
fit = mgam(terms + " | rff(cc(hr), f(workingday))", bikes, family="negative_binomial", regimes=3)
fit.plot_conditional("hr", by="workingday")

# %% [markdown]
# The regimes are left to say when the weather and the season matter differently.

# %%
fit.plot_regimes()

# %%
fit.summary().regimes[["regime", "share", "rule", "rule_accuracy"]]

# %%
fit.findings()

# %%
fit.plot_effects(["temp", "hum", "weathersit"])

# %% [markdown]
# The curves are on the log scale: a fall of 0.5 multiplies rentals by 0.61.
#
# ## What not to conclude
#
# - The hour is in a term, the surface and the gate. Read the daily pattern from
#   `plot_conditional("hr")`, not from `cc(hr)` alone.
# - Successive hours are correlated, so the bands are too narrow. Resample whole days instead:

# %%
by_day = fit.bootstrap(200, cluster=bikes["day"])
fit.plot_effect_sizes(["temp", "hum"], ci=by_day)
