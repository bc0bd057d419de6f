# How does a sea lion's fat depend on its diet? After Fiechter et al. (2016), Figure S4.
model: energetics
seed: 2016
replicates: 100

grid:
  diet:                     # one share moves while the other is held; squid and mackerel make up the rest
    baseline: {fixed_diet: {anchovy: 0.33, sardine: 0.17}}
    anchovy_23: {fixed_diet: {anchovy: 0.23, sardine: 0.17}}
    anchovy_28: {fixed_diet: {anchovy: 0.28, sardine: 0.17}}
    anchovy_38: {fixed_diet: {anchovy: 0.38, sardine: 0.17}}
    anchovy_43: {fixed_diet: {anchovy: 0.43, sardine: 0.17}}
    sardine_07: {fixed_diet: {anchovy: 0.33, sardine: 0.07}}
    sardine_12: {fixed_diet: {anchovy: 0.33, sardine: 0.12}}
    sardine_22: {fixed_diet: {anchovy: 0.33, sardine: 0.22}}
    sardine_27: {fixed_diet: {anchovy: 0.33, sardine: 0.27}}

simulate:
  animals: 20               # in a cohort
  days: 365
  start_mass: 160           # kg
  swimming_share: 0.5       # share of the time at sea spent swimming
  fallback: {squid: 0.77, mackerel: 0.23}
