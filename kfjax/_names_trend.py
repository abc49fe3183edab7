"""The public names of the structural components and of the trend analysis."""

NAMES = {
    "Cycle": "kfjax._components.cycle",
    "Harmonics": "kfjax._components.harmonics",
    "Intervention": "kfjax._components.interventions",
    "Regression": "kfjax._components.regression",
    "TrendAnalysis": "kfjax._reports.trend",
    "compare": "kfjax._analyses.comparison",
    "trend": "kfjax._reports.trend",
    "append_regressors": "kfjax._components.regression",
}
