"""From a fit on the state-space engine to answers, for `foodweb` and for files of equations.

fitted       what a model must say of one fit, and the draws that follow from that
limits       from draws to 95% limits
quantities   derived quantities, in a study
scenarios    the options --project, --scenario and --threshold
futures      what inputs are taken to be after the last row
projection   runs from the last row, under each scenario
outlook      a projection in words and tables
methods      sentences for a methods paragraph
table_fit    all of these in `fwsim fit`
"""
