NAMES = {"ARIMA": "kfjax._components.arima"}
