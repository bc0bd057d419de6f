"""Finds the study that is worth doing: `fwsim design`.

A *plan* is one scenario of a grid with one data model. A *question* says what counts as a success, and a plan's chance
of success is estimated from simulated data sets, or *replicates*. The chance may be averaged over *possible truths*.

    options, posing, questions   what is asked
    design                       the search over a grid, from start to end. Start here
    searches, rate_curves        which plans get more replicates, and the answer that their counts give
    evaluator, batches, ledger   simulating, fitting, judging and storing those replicates
    scope, costs, robustness     the truths that count, what plans cost, and what could undo the answer
    choosing, mixes, forecasts   --choose
    answers, cautions, saving    the result, and the configs that are written
"""
