NAMES = {"monte_carlo": "kfjax._estimation.batch"}
