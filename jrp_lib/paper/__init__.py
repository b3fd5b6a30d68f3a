"""The paper's models. Read them in the order of the notebooks:

01      ``dynamic_program``   the optimal policy of a small problem
        ``billed_orders``     its choice of order under a supplier's terms, which the paper does not have
02      ``scenarios``         the stochastic program, over sampled demands
        ``static_orders``     dates and quantities all fixed in advance
03, 04  ``piecewise``         lines that bound the loss functions
        ``formulation``       the MILP, with lead times
        ``milp``              solving it, with bounds or with tangent cuts
05      ``sigma``             the MILP as a test of whether to order now
06      ``single_arc``        the cost of one replenishment cycle
        ``cycles``            the same for all cycles of all items, compiled
        ``shortest_paths``    each item's best cycles, given the joint orders
        ``path_milp``         the MILP that ties the items' paths together

``milp_solver`` is the one place that talks to a MILP solver. Nothing here imports ``engine``.
"""
