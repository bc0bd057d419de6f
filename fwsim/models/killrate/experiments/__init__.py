"""The general fitter: overdispersion, treatments, blocks, controls, summaries, and prey that deplete together.

The 16 default candidates, with none of these, keep the fitter beside this folder, whose numbers are released.

    parameters ─▶ problem ─▶ fitter ─▶ intervals          in NumPy
                     └─▶ likelihood ─▶ arena, counts      compiled; `killrate.plain` is their twin
"""
