"""From a fit on the state-space engine to answers, for `foodweb` and for files of equations.

fitted       what a model must say of one fit, and the draws of its parameters and states
limits       from draws to 95% limits
quantities   derived quantities, in a study
scenarios    reads the options --project, --scenario and --threshold
futures      what harvests and inputs are taken to be after the last row
projection   runs from the last row, under each scenario
excursions   finds where a projection goes beyond the data
outlook      a projection in words, tables and predictions
methods      sentences for a methods paragraph
table_fit    all of these in `fwsim fit`
"""
