"""Residuals as one of a family of spectra, on the cosine modes of fine bins.

A kernel on this floor serves `memory`, `control` and `replicates` alike:

    def kernel(backend, *inputs, options):
        bins, reference = unpack(inputs, options)                        # job.py
        y = modes_of(backend, bins)                                    # modes.py
        fit = log_likelihood(backend, y, bins.count)                   # family.py: a row for each spectrum
        if reference:                                                     # a control or replicates
            fit += reference_log_likelihood(backend, reference)                          # reference.py; see also `log_prior_with_control`

    request.run(lambda length, options: job(bind(kernel, options=options.of_statistic), length, options))
"""
