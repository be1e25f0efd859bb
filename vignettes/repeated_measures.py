# %% [markdown]
# # A repeated-measures study
#
# A simulated trial follows 90 patients in three arms for half a year, and scores their symptoms at
# eight visits. Does either dose do better than placebo, by how much, and from when?

# %%
import numpy as np
import pandas as pd

from mgamstat import anova, compare, mgam

rng = np.random.default_rng(3)
arms = pd.Categorical.from_codes(np.arange(90) % 3, ["placebo", "low", "high"])
patients = pd.DataFrame({"patient": range(90), "arm": arms, "age": rng.normal(55, 10, 90).round()})
visits = patients.loc[patients.index.repeat(8)].reset_index(drop=True)
visits["week"] = np.tile(np.linspace(0, 21, 8), 90) + rng.uniform(0, 3, 720)
relief = np.array([3, 6, 11])[visits.arm.cat.codes] * (1 - np.exp(-visits.week / 6))
own_level = rng.normal(0, 4, 90)[visits.patient]
visits["score"] = 30 + 0.15 * visits.age - relief + own_level + rng.normal(0, 2.5, 720)

# %% [markdown]
# ## The model
#
# Each arm gets its own curve, and each patient a random intercept. Without that term, eight visits
# of one patient would count as eight patients.

# %%
fit = mgam("score ~ s(week, by=arm) + age + re(patient)", visits, method="REML")
fit.summary()

# %%
fit.variance_components().loc[["re(patient)", "scale"]]

# %% [markdown]
# ## Do the arms need their own curves?
#
# The two models differ in their fixed terms, so both are fitted by ML for the test. Leaving whole
# patients out shows how each model does on people whom it has not seen.

# %%
separate = fit.update(method="ML")
common = separate.update(". ~ s(week) + arm + age + re(patient)")
anova(common, separate)

# %%
compare(common, separate, cv=5, groups="patient").filter(regex="rmse|difference")

# %% [markdown]
# ## A table
#
# Each dose against placebo. Excluding the random effect asks about a typical patient, and needs no
# `patient` column. The six intervals are simultaneous, so all hold together 95% of the time.

# %%
doses = pd.merge(
    pd.DataFrame({"arm": ["low", "high"]}), pd.DataFrame({"week": [4, 12, 24]}), how="cross"
).assign(age=55)
differences = fit.contrast(
    doses, doses.assign(arm="placebo"), exclude="re(patient)", simultaneous=True
)
table = doses[["arm", "week"]].join(differences[["estimate", "lower", "upper"]].round(1))
table.to_latex("table.tex", index=False, float_format="%.1f")
table

# %% [markdown]
# ## A figure

# %%
figure = fit.plot_conditional("week", by="arm", at={"age": 55})
figure.axes[0].set(xlabel="Weeks since randomisation", ylabel="Mean symptom score")
figure.savefig("figure.pdf")
figure

# %% [markdown]
# Bands that overlap do not show that two arms are alike. The table tests the difference itself.
