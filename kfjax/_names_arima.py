NAMES = {
    "ARIMA": "kfjax._components.arima",
    "VARMA": "kfjax._components.varma",
    "CovarianceMatrix": "kfjax._components.arma_constraints",
    "InvertiblePolynomial": "kfjax._components.arma_constraints",
    "StationaryPolynomial": "kfjax._components.arma_constraints",
    "fill": "kfjax._core.filled",
    "Filled": "kfjax._core.filled",
    "RaggedEdge": "kfjax._core.ragged",
    "nowcast": "kfjax._reports.nowcast",
    "Nowcast": "kfjax._reports.nowcast",
}
