# Commands whose CSV files each release records, under the study whose model and revision they share. {NAME} is
# tables/NAME.csv or the data simulated from studies/NAME.yaml, and {NAME_1} its first series. Each also gets --out.
foodweb:
  foodweb: fit foodweb {foodweb} --by series --intervals wald
  foodweb_profile: fit foodweb {foodweb_1} --candidates typeI --fixed mu=0.1 --bounds epsilon=0.01:1 --mass 2 --mass 1
killrate:
  killrate: fit killrate {killrate} --by replicate --candidates prey_linear,prey_hyperbolic,predator_sigmoidal
trials:
  trials: fit killrate {trials_1} --likelihood binomial --prey prey --kills kills --duration 24
mixing:
  mixing: fit mixing {mixing} --by replicate --chains 2 --warmup 300 --draws 500
continuous:
  continuous: fit continuous {continuous} --by series --half-life 14 --data-models integrated --chains 2 --warmup 400 --draws 500
plankton:
  plankton: fit plankton {plankton_1} --candidates no_effect --starts 2 --particles 128 --iterations 8 --intervals none
predator_field:
  predator_field: fit predator-field {predator_field} --by series
energetics:
  energetics: fit energetics {diet} --by site --replicates 4 --sample-size 50
plugin:
  plugin: fit two_sites:TwoSites {plugin} --by series
  analysis: fit totals:Totals {plugin} --by series --scale 2
surveys:
  surveys_known: fit foodweb {surveys_1} --candidates typeI
  surveys_estimated: fit foodweb {surveys_1} --counting-error estimated --candidates typeI --data-models all
  surveys_exact: fit foodweb {surveys_1} --counting-error none --candidates typeII --data-models all
  surveys_rates: fit foodweb {rates} --candidates typeI --data-models kills,all
  surveys_zeros: fit foodweb {zeros} --candidates typeI
experiments:
  experiments: fit killrate {experiments_1} --likelihood beta_binomial --kills kills --vary temp --candidates prey_hyperbolic
counts:
  counts: fit killrate {counts_1} --likelihood negative_binomial --kills kills --effort effort --candidates prey_hyperbolic,free_exponent
