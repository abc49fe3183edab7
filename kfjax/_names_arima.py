NAMES = {
    "ARIMA": "kfjax._components.arima",
    "VARMA": "kfjax._components.varma",
    "CovarianceMatrix": "kfjax._components.arma_constraints",
    "InvertiblePolynomial": "kfjax._components.arma_constraints",
    "StationaryPolynomial": "kfjax._components.arma_constraints",
}
