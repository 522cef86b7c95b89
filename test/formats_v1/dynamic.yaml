format: estimator_nodes dynamic grid
version: 1
map: 'd6313ffc2e907071'
size: [40, 30]
time_step: 1.0
appear: 'eJyzYbKhMpRloR4cNW/UvKFhXjfD4HbfqHmj5o2aN2reqHmEzKMuBACnHKqD'
vanish: 'eJxjZ2GnMrRmoh4cNW/UvKFh3gWGwe2+UfNGzRs1b9S8UfMImUddCACblgQD'
