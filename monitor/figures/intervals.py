"""Values with their intervals are drawn here as they are in a notebook."""

from distimator.estimator import views

Bars = views.Bars
Floats = views.Floats
draw_bars, fit_axis = views.draw_bars, views.fit_axis
is_sharp, near_ends = views.is_sharp, views.near_ends
