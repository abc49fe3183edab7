NAMES = {
    "monte_carlo": "kfjax._estimation.batch",
    "fit_many": "kfjax._analyses.batches",
    "Fits": "kfjax._analyses.batches",
}
