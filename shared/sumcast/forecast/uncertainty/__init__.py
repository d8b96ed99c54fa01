"""The last step: the band and the scenarios around a forecast.

error_model      At the fit, learns from out-of-sample errors how wide the band usually is, for
                 each size of forecast, horizon and time of day.
error_inflation  Widens it at once for a row whose weather or measurements are late or missing.
calibration      A stage. Stretches each side after every day, so that it is missed as often as
                 its level says.
scenarios        Joins the quantiles of an issue's rows into trajectories.
"""
