"""Noise as one of a family of spectra, on the cosine modes of fine cells.

A kernel on this floor serves `memory`, `control` and `replicates` alike:

    def kernel(backend, *inputs, options):
        cells, witness = unpack(inputs, options)                        # job.py
        y = modes_of(backend, cells)                                    # modes.py
        fit = log_likelihood(backend, y, cells.count)                   # family.py: a row for each spectrum
        if witness:                                                     # a control or replicates
            fit += testimony(backend, witness)                          # witness.py; see also `wary_prior`

    request.run(lambda length, options: job(bind(kernel, options=options.of_statistic), length, options))
"""
