"""Refits, which train every model on what was known at one time.

`calendar` decides when a refit is due and which fit serves an issue. `refit` takes four steps:

1. Each plant fits its own models.
2. The groups' history is summed, and the groups' models are fitted on it.
3. Each VAR is fitted (`var`). A VAR needs only the cross-products of the plants' series, its
   *moments*. `blocks` cuts the history into blocks, and has each block's moments opened to one
   holder.
4. The groups learn from past base forecasts. At a first start there are none, so `rehearsal` sums
   held-out ones.

Apart from the intraday VAR, no model is stored. A fit is named by its time, and a restarted
coordinator gets the same models by fitting as of that time again.
"""
