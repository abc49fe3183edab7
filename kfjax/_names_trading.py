"""Public names for trading-day adjustment."""

NAMES = {
    "TradingDay": "kfjax._components.trading_day",
    "Holiday": "kfjax._components.holiday",
    "profile_interval": "kfjax._estimation.profile",
    "variance_test": "kfjax._estimation.variance_test",
    "VarianceTest": "kfjax._estimation.variance_test",
    "adjust": "kfjax._reports.adjustment",
    "Adjustment": "kfjax._reports.adjustment",
    "study": "kfjax._reports.study",
    "Study": "kfjax._reports.study",
}
